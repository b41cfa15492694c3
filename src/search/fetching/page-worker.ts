import { replyReader } from '../../outbound/reply-thread.js';
import { readPage } from './page.js';

export default replyReader(readPage, ({ page }) => page.hits);

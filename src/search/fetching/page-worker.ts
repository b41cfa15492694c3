import { replyJob } from '../../outbound/reply-thread.js';
import { readPage } from './page.js';

export default replyJob(readPage, ({ page }) => page.hits);

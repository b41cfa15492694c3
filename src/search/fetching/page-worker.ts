import { readRepliesInThisThread } from '../../outbound/reply-thread.js';
import { readPage } from './page.js';

readRepliesInThisThread(readPage, ({ page }) => page.hits);

import { readRepliesInThisThread } from '../../sru/reply-thread.js';
import { readPage } from './page.js';

readRepliesInThisThread(readPage, ({ page }) => page.hits);

import { readExplainReply } from './explain-reply.js';
import { readRepliesInThisThread } from './reply-thread.js';

readRepliesInThisThread(readExplainReply);

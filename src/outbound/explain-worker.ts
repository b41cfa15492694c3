import { readExplainReply } from '../sru/explain-reply.js';
import { readRepliesInThisThread } from './reply-thread.js';

readRepliesInThisThread(readExplainReply);

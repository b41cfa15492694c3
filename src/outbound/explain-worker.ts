import { readExplainReply } from '../sru/explain-reply.js';
import { replyJob } from './reply-thread.js';

export default replyJob(readExplainReply);

import { readExplainReply } from '../sru/explain-reply.js';
import { replyReader } from './reply-thread.js';

export default replyReader(readExplainReply);

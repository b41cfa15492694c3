import { parentPort, workerData } from 'node:worker_threads';
import { writeExport, type ExportJob } from './formats.js';

parentPort?.postMessage(await writeExport(workerData as ExportJob));

import t from 'tap';
import { ROOT, run } from '../support/basics.js';

// V8 answers a flag that it has dropped with a complaint on stderr, and nothing else.
t.test("this version of V8 knows the heap's flags", async (t) => {
  const script = "import('#src/cli/heap.js').then(({ tuneHeap }) => tuneHeap())";
  t.same(await run(process.execPath, ['-e', script], { cwd: ROOT }), { code: 0, stdout: '', stderr: '' });
});

import fc from 'fast-check';
import t from 'tap';
import { nextClaim } from '#src/cluster/slot-shares.js';
import { SEEDED } from '../support/basics.js';

/** Nodes that exchange claims one at a time, and whose requests end when `finish` says so. */
function cluster(slots, demands) {
  const nodes = demands.map((demand) => ({ demand, active: 0, served: 0, limit: 0, claim: { held: 0 } }));
  const fill = (node) => (node.active = Math.max(node.active, Math.min(node.limit, node.demand)));
  return {
    nodes,
    exchange(node) {
      const others = nodes.filter((other) => other !== node).map(({ claim }) => claim);
      fill(Object.assign(node, nextClaim(slots, node.claim, others, node)));
    },
    finish(node) {
      node.served += node.active;
      node.demand -= node.active;
      node.active = 0;
      fill(node);
    },
  };
}

function takeTurns({ nodes, exchange, finish }, rounds) {
  for (let round = 0; round < rounds; round++)
    for (const node of nodes) [exchange, finish].forEach((step) => step(node));
}

t.test('in any order of events, the slots are never passed and every request is served', async (t) => {
  const steps = fc.array(
    fc.tuple(fc.constantFrom('exchange', 'exchange', 'finish', 'ask'), fc.nat(3), fc.boolean()),
    { size: 'medium' },
  );
  const property = fc.property(fc.integer({ min: 1, max: 6 }), steps, (slots, events) => {
    const all = cluster(slots, [0, 0, 0, 0]);
    for (const [event, index, keepsOne] of events) {
      const node = Object.assign(all.nodes[index], { keepsOne });
      if (event === 'ask') node.demand += 3;
      else all[event](node);
      if (all.nodes.reduce((sum, { active }) => sum + active, 0) > slots) return false;
    }
    for (const node of all.nodes) node.keepsOne = false;
    takeTurns(all, 400);
    return all.nodes.every(({ demand }) => demand === 0);
  });
  t.doesNotThrow(() => fc.assert(property, SEEDED));
});

t.test('a node alone gets all slots, busy nodes share them evenly, and too few go round', async (t) => {
  const after = (slots, demands, field) => {
    const all = cluster(slots, demands);
    takeTurns(all, 60);
    return all.nodes.map((node) => node[field]);
  };
  t.same(after(4, [0, 1000], 'limit'), [0, 4]);
  t.same(after(4, [1000, 1000], 'limit'), [2, 2]);
  t.same(after(4, [1000, 1000, 1000], 'limit').sort(), [1, 1, 2]);
  const served = after(1, [1000, 1000, 1000], 'served');
  t.ok(Math.min(...served) >= 10, `${served}`);
});

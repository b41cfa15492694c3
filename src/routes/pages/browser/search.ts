import { setUpAllHits } from './all-hits.js';
import { setUpTree } from './resource-tree.js';
import { setUpResults } from './results.js';

const tree = document.querySelector<HTMLElement>('.resources');
const results = document.querySelector<HTMLElement>('#results');
if (tree) setUpTree(tree);
if (results) setUpResults(results);
for (const form of document.querySelectorAll<HTMLFormElement>('form.all-hits')) setUpAllHits(form);

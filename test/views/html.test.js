import t from 'tap';
import { html } from '#src/views/html.js';

t.test('indentation leaves nothing between tags or values, and one space elsewhere', async (t) => {
  const page = html`
    <p class="a"
      id="b">Two
      words ${1}
      ${2}
      and
      <b>${'<\n  x'}</b>
    </p>
  `;
  t.equal(page.source, '<p class="a" id="b">Two words 12 and <b>&lt;\n  x</b></p>');
});

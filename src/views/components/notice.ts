import { html, type Content, type Markup } from '../html.js';

export type Tone = 'neutral' | 'good' | 'warning' | 'problem';

export function notice(tone: Tone, text: Content): Markup {
  return html`<p class="notice ${tone}">${text}</p>`;
}

/** A notice that a screen reader reads out at once: why the user's action did not go ahead, and the ways to go on. */
export function alert(tone: Tone, content: Content, actions?: Content): Markup {
  return html`
    <div class="notice ${tone}" role="alert">
      <div>${content}</div>
      ${actions && html`<p class="actions">${actions}</p>`}
    </div>
  `;
}

export function badge(tone: Tone, text: string): Markup {
  return html`<span class="badge ${tone}">${text}</span>`;
}

import { h, type Child } from './dom.js';
import { runAddress } from './page.js';
import type { Failure } from './wire.js';

// Small pieces that several pages are made of.

export function card(title: string, ...children: Child[]): HTMLElement {
  return h('section.card', { 'data-key': title, 'aria-label': title }, h('h2', {}, title), children);
}

export function button(label: Child, click: () => void, look?: 'primary' | 'quiet'): HTMLElement {
  return h('button.button', { type: 'button', 'data-look': look, click }, label);
}

export function runLink(id: string): HTMLElement {
  return h('a.id', { href: runAddress(id) }, id);
}

/** It can be scrolled, so the keyboard must be able to reach it. */
export function codeBlock(text: string): HTMLElement {
  return h('pre', { tabindex: 0 }, text);
}

export function facts(rows: Record<string, Child>): HTMLElement {
  const known = Object.entries(rows).filter(([, value]) => value !== undefined && value !== false);
  return h(
    'dl.facts',
    {},
    known.map(([name, value]) => h('div', { 'data-key': name }, h('dt', {}, name), h('dd', {}, value))),
  );
}

export function emptyState(title: string, ...children: Child[]): HTMLElement {
  return h('div.empty', {}, h('h2', {}, title), children);
}

export function errorBox({ name, message, step, stack, cause, ...own }: Failure): HTMLElement {
  // `errors` may also be a plain field, such as a count.
  const members = Array.isArray(own.errors) ? (own.errors as Failure[]) : [];
  const fields = Object.entries(own)
    .filter(([, value]) => value !== members)
    .map(([field, value]) => `${field}: ${JSON.stringify(value)}`);
  return h(
    'div.error',
    {},
    h('p', {}, h('strong', {}, name), ' ', message),
    fields.length > 0 && h('p.muted', {}, fields.join(', ')),
    stack && h('details', {}, h('summary', {}, 'Stack'), codeBlock(stack)),
    members.length > 0 && [h('p.muted', {}, 'Made up of'), members.map(errorBox)],
    cause && [h('p.muted', {}, 'Caused by'), errorBox(cause)],
  );
}

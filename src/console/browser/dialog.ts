import { messageOf } from './api.js';
import { h, patch, type Child } from './dom.js';
import { button } from './parts.js';

const TOAST_MS = 6000;

export interface Question {
  title: string;
  body: Child;
  confirm: string;
  danger?: boolean;
  /** The dialog stays open with the message of what this throws. */
  carryOut(): Promise<void>;
}

let fading: number | undefined;

/** Nothing is changed from the console without one of these. */
export function ask(question: Question): void {
  const { title, body, confirm, danger } = question;
  const trouble = h('div', { role: 'alert' });
  const go = h('button.button', { 'data-look': danger ? 'danger' : 'primary' }, confirm);
  const back = button('Go back', () => dialog.close());
  const submit = (event: Event) => {
    event.preventDefault();
    if (go.ariaDisabled === 'true') return;
    // A button that is really disabled would lose the focus.
    go.ariaDisabled = 'true';
    patch(trouble);
    question
      .carryOut()
      .then(() => dialog.close())
      .catch((error: unknown) => {
        if (dialog.open) patch(trouble, h('p.notice', {}, messageOf(error)));
        else announce(messageOf(error));
        trouble.scrollIntoView({ block: 'nearest' });
      })
      .finally(() => (go.ariaDisabled = null));
  };
  const dialog: HTMLDialogElement = h(
    'dialog',
    { 'aria-labelledby': 'question', close: () => dialog.remove() },
    h('form', { submit }, h('h2', { id: 'question' }, title), body, trouble, h('div.buttons', {}, back, go)),
  );
  document.body.append(dialog);
  dialog.showModal();
}

export function announce(message: string): void {
  const toast = document.getElementById('toast');
  if (!toast) return;
  patch(toast, h('p', {}, message));
  clearTimeout(fading);
  fading = window.setTimeout(() => patch(toast), TOAST_MS);
}

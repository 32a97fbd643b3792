import { get, messageOf, post, withQuery } from './api.js';
import { announce, ask } from './dialog.js';
import { h, patch, type Child } from './dom.js';
import type { Screen } from './page.js';
import { button } from './parts.js';
import { field, valueForm } from './value-form.js';
import type { JsonSchema, AvailableAction, RunDetail } from './wire.js';

type Send = (fields?: Record<string, string | undefined>) => Promise<void>;

const LABELS = { resolve: 'Resolve', signal: 'Signal', retry: 'Retry', cancel: 'Cancel', undo: 'Undo' };

/** With `leads`, the action that the run is waiting for stands out. */
export function actionButtons(screen: Screen, run: RunDetail, actions: AvailableAction[], leads: boolean): Child {
  if (!screen.canWrite() || actions.length === 0) return undefined;
  const buttons = actions.map((available, index) => {
    const isAwaited = available.action === 'signal' ? available.awaited : run.status === 'stuck' && index === 0;
    const open = () => void confirm(screen, run.id, available).catch((error: unknown) => announce(messageOf(error)));
    const label = leads ? `${LABELS[available.action]}…` : `${LABELS[available.action]} this step…`;
    const made = button(label, open, leads && isAwaited ? 'primary' : undefined);
    // A live update must not turn the button under the pointer into another.
    made.dataset.key = available.action;
    return made;
  });
  return h('div.buttons', {}, buttons);
}

async function confirm(screen: Screen, id: string, available: AvailableAction): Promise<void> {
  // If the answer is lost, asking again from the same dialog does nothing twice.
  const key = crypto.getRandomValues(new Uint32Array(4)).join('-');
  const send: Send = async (fields = {}) => {
    const { message } = await post<{ message?: string }>(
      withQuery(`api/runs/-/${available.action}`, { id }),
      fields,
      key,
    );
    announce(message ?? 'Recorded.');
    screen.reload();
  };
  const schemaOf = async (step: string) => (await get<JsonSchema | null>('ui/schema', { run: id, step })) ?? {};
  if (available.action === 'resolve') confirmResolve(available, await schemaOf(available.step), send);
  else if (available.action === 'signal') confirmSignal(available, await schemaOf(available.step), send);
  else {
    const verb = LABELS[available.action];
    ask({
      title: `${verb} ${id}?`,
      body: effects(available.effects),
      confirm: available.action === 'retry' ? 'Retry now' : `${verb} the run`,
      danger: available.action !== 'retry',
      carryOut: () => send(),
    });
  }
}

function confirmSignal(
  available: Extract<AvailableAction, { action: 'signal' }>,
  schema: JsonSchema,
  send: Send,
): void {
  const payload = valueForm('Payload', schema);
  ask({
    title: `Signal ${available.step}`,
    body: [payload.element, effects(available.effects)],
    confirm: 'Send the signal',
    carryOut: async () => send({ name: JSON.stringify(available.name ?? available.step), payload: payload.json() }),
  });
}

function confirmResolve(
  available: Extract<AvailableAction, { action: 'resolve' }>,
  schema: JsonSchema,
  send: Send,
): void {
  const output = available.takesOutput ? valueForm('Output', schema) : undefined;
  const reason = h('input', { required: true });
  const ifDone = [output?.element, effects(available.effects)];
  const ifRefused = [
    field('How do you know?', reason, 'This goes into the history.'),
    effects(available.ifRefused ?? []),
  ];

  const details = h('div.details');
  const choice = (label: string, shown: Child) => {
    const change = () => details.replaceChildren(h('div.details', {}, shown));
    const radio = h('input', { type: 'radio', name: 'outcome', required: true, change });
    return { radio, element: h('label.choice', {}, radio, label) };
  };
  // Neither is chosen beforehand: the engine does not guess, and the console does not either.
  const [done, refused] = [choice('It happened', ifDone), choice('It did not happen', ifRefused)];
  if (!available.ifRefused) patch(details, ifDone);
  ask({
    title: `Resolve ${available.step}`,
    body: [
      available.ifRefused &&
        h(
          'fieldset.choices',
          {},
          h('legend', {}, 'Look at the site. What became of this step?'),
          done.element,
          refused.element,
        ),
      details,
    ],
    confirm: available.takesOutput ? 'Resolve' : 'I have done it by hand',
    async carryOut() {
      const step = JSON.stringify(available.step);
      if (refused.radio.checked) return send({ step, refused: JSON.stringify(reason.value) });
      const given = output?.json();
      return send(given === undefined ? { step, done: 'true' } : { step, output: given });
    },
  });
}

function effects(sentences: string[]): HTMLElement {
  const items = sentences.map((sentence) => h('li', {}, sentence));
  return h('div.effects', {}, h('h3', {}, 'What will happen'), h('ul', {}, items));
}

import { messageOf } from './api.js';
import { h } from './dom.js';
import { button } from './parts.js';
import type { JsonSchema } from './wire.js';

type Control = HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement;

export interface ValueForm {
  element: HTMLElement;
  /** The value as JSON text, or nothing if none was given. Throws if what was typed is not JSON. */
  json(): string | undefined;
}

const MAX_FIELDS = 30;
const HINTS: Partial<Record<string, string>> = {
  Date: 'An ISO instant, such as 2030-01-15T08:00:00Z.',
  bigint: 'A whole number of any size.',
  Map: 'A list of [key, value] pairs.',
  Uint8Array: 'Base64.',
  Buffer: 'Base64.',
  instance: 'Its plain form.',
};

let made = 0;

export function field(label: string, control: Control, hint?: string): HTMLElement {
  control.id = `field-${++made}`;
  if (hint) control.setAttribute('aria-describedby', `${control.id}-hint`);
  return h(
    'div.field',
    {},
    h('label', { for: control.id }, label),
    control,
    hint && h('p.muted', { id: `${control.id}-hint` }, hint),
  );
}

/** A field for each property of an object, with JSON as the way out. What is left empty is left out. */
export function valueForm(label: string, schema: JsonSchema): ValueForm {
  const properties = Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>);
  if (properties.length === 0 || properties.length > MAX_FIELDS) return single(label, schema, false);

  const required = Array.isArray(schema.required) ? schema.required : [];
  const fields = properties.map(([name, own]) => ({ name, form: single(name, own, required.includes(name)) }));
  const fromFields = () => {
    const given = fields.flatMap(({ name, form }) => {
      const text = form.json();
      return text === undefined ? [] : `  ${JSON.stringify(name)}: ${text}`;
    });
    return `{\n${given.join(',\n')}\n}`;
  };
  let json: ValueForm['json'] = fromFields;
  const toJson = () => {
    const area = h('textarea', { rows: 8, spellcheck: 'false' });
    try {
      area.value = fromFields();
    } catch {
      area.value = '{}';
    }
    json = () => checked(label, area.value);
    element.replaceChildren(field(label, area, 'JSON.'));
    area.focus();
  };
  const element = h(
    'div.details',
    {},
    fields.map(({ form }) => form.element),
    button('Edit as JSON', toJson, 'quiet'),
  );
  return { element, json: () => json() };
}

function single(label: string, schema: JsonSchema, required: boolean): ValueForm {
  const { type, description } = schema;
  const options =
    type === 'boolean' ? [true, false] : Array.isArray(schema.enum) ? (schema.enum as unknown[]) : undefined;
  const isText = type === 'string';
  const isNumber = type === 'number' || type === 'integer';
  const show = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value));
  const byDefault = 'default' in schema ? show(schema.default) : undefined;

  let control: Control;
  if (options) {
    const choices = options.map((option) => h('option', { value: JSON.stringify(option) }, show(option)));
    control = h('select', { required }, h('option', { value: '' }, byDefault && `${byDefault} (default)`), choices);
  } else if (isText || isNumber) {
    control = h('input', { required, placeholder: byDefault, autocomplete: 'off', spellcheck: 'false' });
  } else {
    const placeholder = byDefault ?? (type === undefined ? undefined : JSON.stringify(exampleOf(schema)));
    control = h('textarea', { required, rows: 2, placeholder, spellcheck: 'false' });
  }
  const hint = [
    typeof description === 'string' && description,
    control instanceof HTMLTextAreaElement && 'JSON.',
    isNumber && (type === 'integer' ? 'A whole number.' : 'A number.'),
    HINTS[String(schema['x-type'])],
  ];
  return {
    element: field(label, control, hint.filter(Boolean).join(' ')),
    json() {
      if (control.value === '') return undefined;
      if (isNumber && !/^-?\d/.test(control.value.trim())) throw new Error(`${label} must be a number.`);
      return isText && !options ? JSON.stringify(control.value) : checked(label, control.value);
    },
  };
}

function checked(label: string, text: string): string | undefined {
  if (text.trim() === '') return undefined;
  try {
    JSON.parse(text);
  } catch (error) {
    throw new Error(`${label} is not JSON: ${messageOf(error)}`, { cause: error });
  }
  return text;
}

/** A value of the right shape, to show what is wanted. */
function exampleOf(schema: JsonSchema): unknown {
  if (Array.isArray(schema.enum)) return schema.enum[0];
  if (Array.isArray(schema.prefixItems)) return (schema.prefixItems as JsonSchema[]).map(exampleOf);
  if (schema.type === 'array') return schema.items ? [exampleOf(schema.items as JsonSchema)] : [];
  if (schema.type !== 'object')
    return { string: '', number: 0, integer: 0, boolean: false }[String(schema.type)] ?? null;
  const properties = Object.entries((schema.properties ?? {}) as Record<string, JsonSchema>);
  return Object.fromEntries(properties.map(([name, own]) => [name, exampleOf(own)]));
}

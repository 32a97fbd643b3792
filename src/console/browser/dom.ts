// Elements are made by these functions alone, and text only ever becomes a text node. No markup is parsed.

export type Child = Node | string | false | undefined | Child[];

type Listener = (event: Event) => void;
type Attributes = Record<string, string | number | boolean | undefined | Listener>;

const listeners = new WeakMap<Element, Map<string, Listener>>();

/** `h('a.quiet', { href }, 'text')`. An attribute that is a function listens for the event of its name. */
export function h<Tag extends keyof HTMLElementTagNameMap>(
  name: Tag | `${Tag}.${string}`,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const [tag, ...classes] = name.split('.');
  const element = document.createElement(tag as Tag);
  if (classes.length > 0) element.className = classes.join(' ');
  return fill(element, attributes, children);
}

export function svg(tag: 'svg' | 'path', attributes: Attributes, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

/** The value of the control that an event came from. */
export function valueOf(event: Event): string {
  return (event.target as HTMLInputElement).value;
}

/** Makes `parent` hold these children, keeping the elements that are there, and so focus, selection and scrolling. */
export function patch(parent: Element, ...children: Child[]): void {
  const present = [...parent.childNodes];
  const byKey = new Map<string, ChildNode[]>();
  for (const node of present) byKey.set(keyOf(node), [...(byKey.get(keyOf(node)) ?? []), node]);
  const wanted = nodesOf(children).map((fresh) => {
    const old = byKey.get(keyOf(fresh))?.shift();
    if (old) update(old, fresh);
    return old ?? fresh;
  });
  const kept = new Set(wanted);
  for (const node of present) if (!kept.has(node)) node.remove();
  for (const [index, node] of wanted.entries()) {
    const there = parent.childNodes[index] ?? null;
    if (there !== node) parent.insertBefore(node, there);
  }
}

function keyOf(node: Node): string {
  return node instanceof Element ? `${node.tagName} ${node.getAttribute('data-key') ?? node.classList[0] ?? ''}` : '';
}

function update(old: Node, fresh: Node): void {
  if (!isElement(old) || !isElement(fresh)) {
    if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
    return;
  }
  const isControl = old instanceof HTMLInputElement || old instanceof HTMLSelectElement;
  const value = isControl && old !== document.activeElement ? (fresh as HTMLInputElement).value : undefined;
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const text = fresh.getAttribute(name);
    // Whether a disclosure is open is the reader's choice.
    if (name !== 'open' && text !== old.getAttribute(name)) setAttribute(old, name, text ?? undefined);
  }
  listen(old, listeners.get(fresh) ?? new Map<string, Listener>());
  patch(old, [...fresh.childNodes]);
  if (isControl && value !== undefined) old.value = value;
}

function fill<Made extends HTMLElement | SVGElement>(element: Made, attributes: Attributes, children: Child[]): Made {
  const own = new Map<string, Listener>();
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') own.set(name, value);
    else if (value !== undefined && value !== false) setAttribute(element, name, value === true ? '' : String(value));
  }
  listen(element, own);
  element.append(...nodesOf(children));
  return element;
}

function setAttribute(element: HTMLElement | SVGElement, name: string, value: string | undefined): void {
  // The content security policy forbids the attribute, but not the object model.
  if (name === 'style') element.style.cssText = value ?? '';
  else if (value === undefined) element.removeAttribute(name);
  else element.setAttribute(name, value);
}

function listen(element: Element, own: Map<string, Listener>): void {
  listeners.set(element, own);
  for (const type of own.keys()) element.addEventListener(type, relay);
}

function relay(event: Event): void {
  listeners.get(event.currentTarget as Element)?.get(event.type)?.(event);
}

function nodesOf(children: Child[]): Node[] {
  return children.flatMap((child) => {
    if (Array.isArray(child)) return nodesOf(child);
    if (child === undefined || child === false) return [];
    return typeof child === 'string' ? document.createTextNode(withoutOverrides(child)) : child;
  });
}

/** A direction mark in a user's text could make what follows it read as something else. */
function withoutOverrides(text: string): string {
  return text.replace(/[\u202a-\u202e\u2066-\u2069]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);
}

function isElement(node: Node): node is HTMLElement | SVGElement {
  return node instanceof HTMLElement || node instanceof SVGElement;
}

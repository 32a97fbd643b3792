import { createRequire } from 'node:module';
import type * as Api from '@opentelemetry/api';
import type { ErrorInfo } from '../values/error-info.js';

/** A span to carry on from, as it is stored and sent: a W3C `traceparent`, and after a space any `tracestate`. */
export type Trace = string;

const TRACE = /^00-(?!0{32})([\da-f]{32})-(?!0{16})([\da-f]{16})-([\da-f]{2})(?: ([ -~]{1,512}))?$/;

/** Where every copy of the API package keeps what an SDK has registered. */
const REGISTRY = Symbol.for('opentelemetry.js.api.1');

let loaded: typeof Api | undefined;

export function isTracing(): boolean {
  return (globalThis as { [REGISTRY]?: { trace?: unknown } })[REGISTRY]?.trace !== undefined;
}

/** Loaded only once there is an SDK, which has loaded it already. Nobody else pays for the import. */
function api(): typeof Api {
  return (loaded ??= createRequire(import.meta.url)('@opentelemetry/api') as typeof Api);
}

/** An SDK runs its user's samplers and processors, and a fault in those must not harm a run. */
function safely<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

/** The span in which the calling code runs. */
export function currentTrace(): Trace | undefined {
  return isTracing() ? safely(() => traceOf(api().trace.getActiveSpan())) : undefined;
}

/** A request's own span if the server is instrumented, and otherwise the one that its headers name. */
export function traceOfRequest(headers: Headers): Trace | undefined {
  // A later version of the header begins as version 00 does.
  const parent = headers.get('traceparent')?.replace(/^(?!00|ff)[\da-f]{2}(.{53})(-.*)?$/, '00$1');
  return currentTrace() ?? joined(parent ?? '', headers.get('tracestate'));
}

/** A trace that is malformed is left out, as the standard asks. */
export function checkTrace(trace: unknown): Trace | undefined {
  return typeof trace === 'string' && TRACE.test(trace) ? trace : undefined;
}

/** Has the SDK send what it has batched. The API has no word for that, but the SDK's providers share this method. */
export async function flushSpans(): Promise<void> {
  if (!isTracing()) return;
  const provider = api().trace.getTracerProvider() as { getDelegate?(): { forceFlush?(): Promise<void> } };
  await provider.getDelegate?.().forceFlush?.();
}

/** What ties a log line to a trace, under the names that OpenTelemetry gives them. */
export function idsOf(trace: Trace | undefined): { trace_id: string; span_id: string } | undefined {
  return trace === undefined ? undefined : { trace_id: trace.slice(3, 35), span_id: trace.slice(36, 52) };
}

export interface SpanOptions {
  kind: 'INTERNAL' | 'PRODUCER' | 'CONSUMER';
  parent: Trace | undefined;
  /** Their names get `amends.` in front. */
  attributes: Api.Attributes;
  startTime?: number;
}

export class Span {
  private constructor(private readonly span: Api.Span) {}

  /**
   * The active context is never the parent. One sync lets out the work of many runs, in the context of whichever of them
   * asked for it.
   */
  static start(name: string, { kind, parent, attributes, startTime }: SpanOptions): Span | undefined {
    return safely(() => {
      const { trace, SpanKind } = api();
      const options = { kind: SpanKind[kind], attributes: prefixed(attributes), startTime: dateOf(startTime) };
      return new Span(trace.getTracer('amends').startSpan(name, options, contextOf(parent)));
    });
  }

  get trace(): Trace | undefined {
    return safely(() => traceOf(this.span));
  }

  /** Makes it the active span for some work, and for all that the work sets going. */
  around<Result>(work: () => Result): Result {
    const { context, trace, ROOT_CONTEXT } = api();
    return context.with(trace.setSpan(ROOT_CONTEXT, this.span), work);
  }

  /** `error` is asked for only if the span is sampled. */
  end(attributes: Api.Attributes = {}, error?: () => ErrorInfo, endTime?: number): void {
    const { span } = this;
    safely(() => {
      span.setAttributes(prefixed(attributes));
      if (!error || !span.isRecording()) return;
      const { name, message, stack } = error();
      span.setAttribute('error.type', name).setStatus({ code: api().SpanStatusCode.ERROR, message });
      span.recordException({ name, message, stack }, dateOf(endTime));
    });
    safely(() => span.end(dateOf(endTime)));
  }
}

function traceOf(span: Api.Span | undefined): Trace | undefined {
  if (!span) return undefined;
  const { traceId, spanId, traceFlags, traceState } = span.spanContext();
  return joined(`00-${traceId}-${spanId}-${traceFlags.toString(16).padStart(2, '0')}`, traceState?.serialize());
}

function joined(parent: string, state: string | null | undefined): Trace | undefined {
  return (state ? checkTrace(`${parent} ${state}`) : undefined) ?? checkTrace(parent);
}

function contextOf(parent: Trace | undefined): Api.Context {
  const { trace, createTraceState, ROOT_CONTEXT } = api();
  const [, traceId, spanId, flags = '', state] = TRACE.exec(parent ?? '') ?? [];
  if (!traceId || !spanId) return ROOT_CONTEXT;
  const traceState = state === undefined ? undefined : createTraceState(state);
  const traceFlags = Number.parseInt(flags, 16);
  return trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId, traceFlags, traceState, isRemote: true });
}

function prefixed(attributes: Api.Attributes): Api.Attributes {
  return Object.fromEntries(Object.entries(attributes).map(([name, value]) => [`amends.${name}`, value]));
}

/** An SDK may take a small number for a time since the process began. */
function dateOf(time: number | undefined): Date | undefined {
  return time === undefined ? undefined : new Date(time);
}

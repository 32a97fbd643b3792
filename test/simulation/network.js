/** A Redis that loses, doubles, delays and reorders whatever passes through it. */
export class Network {
  downUntil = 0;
  #mailboxes = new Map();
  #queues = new Map();
  #beating = new Map();
  #announcement;

  constructor(world) {
    this.world = world;
  }

  flush() {
    for (const mailbox of this.#mailboxes.values()) mailbox.waiting = [];
    for (const queue of this.#queues.values()) queue.jobs = [];
    this.#announcement = undefined;
  }

  /** The `Broker` of one machine. */
  connect(machine) {
    const { clock } = this.world;
    const link = { machine, open: true, consuming: true };
    const ask = async (answer) => {
      await machine.sleep(1);
      if (this.#isDown()) throw new Error('The simulated Redis is down.');
      return answer();
    };
    return {
      connect: async () => {},
      post: (name, message) => {
        this.world.failover?.spoke(machine, message);
        this.#carry(() => this.#deliver(name, message));
      },
      listen: (name, receive) => {
        this.#mailbox(name).listeners.push({ link, receive, busy: false });
        this.#deliverWaiting(name);
      },
      enqueue: (name, job) =>
        this.#carry(() => {
          this.#queue(name).jobs.push(job);
          this.#handOut(name);
        }),
      consume: (name, take) => {
        this.#queue(name).consumers.push({ link, take, busy: false });
        this.#handOut(name);
      },
      stopConsuming: () => (link.consuming = false),
      isWaiting: (name, id) => ask(() => this.#queue(name).jobs.some((job) => job.id === id)),
      discard: (name) => this.#carry(() => (this.#queue(name).jobs = [])),
      startHeartbeat: (worker) => this.#beating.set(worker, { link, heartbeat: '0' }),
      heartbeats: () => ask(() => this.#heartbeats()),
      forget: (worker) => {
        const beating = this.#beating.get(worker);
        if (beating) beating.heartbeat = undefined;
        this.#mailbox(`worker:${worker}`).waiting = [];
      },
      announce: (_logId, epoch) => ask(() => Boolean((this.#announcement = { epoch, until: clock.now() + 3000 }))),
      coordinator: () => ask(() => (clock.now() < this.#announcement?.until ? this.#announcement.epoch : undefined)),
      withdraw: (_logId, epoch) => {
        if (this.#announcement?.epoch === epoch) this.#announcement = undefined;
      },
      close: async () => void (link.open = false),
    };
  }

  #isDown() {
    return this.world.clock.now() < this.downUntil;
  }

  #carry(arrive) {
    const { world } = this;
    if (this.#isDown() || world.strikes('lostMessage')) return;
    const delay = () => (world.strikes('slowMessage') ? world.random.between(10, 6000) : world.random.between(0, 2));
    world.clock.after(delay(), arrive);
    if (world.strikes('doubledMessage')) world.clock.after(world.random.pick([0, 5, 300, 4000]), arrive);
  }

  #deliver(name, message) {
    const { world } = this;
    const { listeners, waiting } = this.#mailbox(name);
    const ready = listeners.filter(({ link, busy }) => isUp(link) && !busy);
    if (ready.length === 0) return void waiting.push(message);
    const listener = ready.length > 1 ? world.random.pick(ready) : ready[0];
    const { link } = listener;
    // Beside a successor it matters that Redis hands over one message at a time.
    listener.busy = link.machine.deposedAt !== undefined;
    if (listener.busy) world.failover.heard(link.machine, name);
    link.machine.after(0, async () => {
      world.note(`${link.machine.name} hears ${message}`);
      const receiving = link.open && listener.receive(message);
      if (receiving instanceof Promise) {
        listener.busy = true;
        await receiving;
      }
      listener.busy = false;
      this.#deliverWaiting(name);
    });
  }

  #deliverWaiting(name) {
    for (const message of this.#mailbox(name).waiting.splice(0)) this.#deliver(name, message);
  }

  #handOut(name) {
    const queue = this.#queue(name);
    while (queue.jobs.length > 0) {
      const idle = queue.consumers.filter(({ link, busy }) => !busy && link.consuming && isUp(link));
      if (idle.length === 0) return;
      const consumer = this.world.random.pick(idle);
      const { body } = queue.jobs.shift();
      consumer.busy = true;
      consumer.link.machine.after(0, async () => {
        await consumer.take(body);
        consumer.busy = false;
        this.#handOut(name);
      });
    }
  }

  #heartbeats() {
    const now = this.world.clock.now();
    const heartbeats = new Map();
    for (const [worker, beating] of this.#beating) {
      if (isUp(beating.link) && now >= beating.link.machine.frozenUntil)
        beating.heartbeat = String(Math.floor(now / 500));
      if (beating.heartbeat !== undefined) heartbeats.set(worker, beating.heartbeat);
    }
    return heartbeats;
  }

  #mailbox(name) {
    if (!this.#mailboxes.has(name)) this.#mailboxes.set(name, { waiting: [], listeners: [] });
    return this.#mailboxes.get(name);
  }

  #queue(name) {
    if (!this.#queues.has(name)) this.#queues.set(name, { jobs: [], consumers: [] });
    return this.#queues.get(name);
  }
}

const isUp = (link) => link.open && link.machine.alive;

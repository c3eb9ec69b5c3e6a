/**
 * One socket. Its requests run strictly in the order sent, a group at a time after their tree walks.
 * When one cannot run yet, the connection stops reading and later parses that request again.
 */

import type { Socket } from 'node:net';
import { type BtkvError, badRequest } from '../../protocol/errors.js';
import type { FrameFault, Framer } from '../../protocol/framer.js';
import { LIMITS } from '../../protocol/limits.js';
import { Type, typeOf } from '../../protocol/msgpack-format.js';
import { Slice } from '../../protocol/slice.js';
import { Right } from '../service/access.js';
import type { Operation } from '../service/operations.js';
import type { Service } from '../service/service.js';
import { NO_ROOM } from '../service/traffic.js';
import type { Outcome } from '../store/batch.js';
import { restsOnState } from '../store/pipeline.js';
import { Intake } from './intake.js';
import { FirstParam, type Method, Step, Touches } from './method.js';
import { Replies } from './replies.js';
import type { Request } from './request.js';
import { Session } from './session.js';

/** How long a closing socket waits for its peer. Closing with unread input could discard the last replies. */
const LINGER_MS = 2000;
const NO_ROOM_PAUSE_MS = 20;

export class Connection {
  readonly #socket: Socket;
  readonly #service: Service;
  /** Shared by all connections, and used only within `#pump`. */
  readonly #requests: readonly Request[];
  readonly #intake: Intake;
  readonly #framer: Framer;
  readonly #replies: Replies;
  readonly #session: Session;
  /** It is parked, or a worker is reading for it. Either will wake it. */
  #waiting = false;
  /** When the last chunk came, until its first request has been timed. */
  #arrivedAt = 0;
  /** The peer has sent all it will. */
  #inputEnded = false;
  /** No further request will run. The socket ends after the replies that are due. */
  #closing = false;

  constructor(socket: Socket, service: Service, requests: readonly Request[]) {
    this.#socket = socket;
    this.#service = service;
    this.#requests = requests;
    this.#intake = new Intake(socket, service.traffic, (error) => this.close(error));
    this.#framer = this.#intake.framer;
    this.#replies = new Replies(socket, service.traffic, () => {
      this.#pump();
      this.#session.subscriptions.wake();
    });
    this.#session = new Session(service, this.#replies, this.#intake);
    socket.on('data', (chunk) => {
      if (this.#closing) return;
      this.#arrivedAt = performance.now();
      this.#framer.push(chunk);
      this.#pump();
    });
    socket.on('end', () => {
      this.#inputEnded = true;
      this.#pump();
    });
    // An error is followed by 'close', and the peer's troubles are not the server's.
    socket.on('error', () => {});
    socket.on('close', () => {
      this.#closing = true;
      this.#session.subscriptions.removeAll();
    });
  }

  /** Runs no further request, and ends the socket once those under way are answered. */
  close(reason?: BtkvError): void {
    if (reason !== undefined && !this.#closing) this.#replies.refuse(new Slice(), reason);
    this.#closing = true;
    this.#pump();
  }

  destroy(): void {
    this.#socket.destroy();
  }

  readonly #wake = (): void => {
    this.#waiting = false;
    this.#pump();
  };

  #pump(): void {
    const socket = this.#socket;
    const isIdle = !this.#waiting && !this.#closing && this.#runAll();
    if (isIdle) this.#awaitMore();
    else this.#intake.restartClock();
    this.#replies.flush();
    if (this.#closing && !this.#waiting && !this.#replies.isHolding) this.#end();
    else if (!isIdle) socket.pause();
    else if (socket.isPaused()) socket.resume();
  }

  #awaitMore(): void {
    const refusal = this.#intake.awaitMore();
    if (this.#inputEnded) {
      if (this.#framer.isMidFrame)
        this.#replies.refuse(new Slice(), badRequest('the input ended inside a request'));
      this.#closing = true;
    } else if (refusal !== null) {
      this.#refuseFrame(this.#framer.refuse(refusal));
      this.#framer.release();
    }
  }

  #end(): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    this.#session.subscriptions.removeAll();
    const destroy = (): void => void socket.destroy();
    const giveUp = setTimeout(destroy, this.#service.traffic.limits.requestTimeoutMs).unref();
    socket.once('close', () => clearTimeout(giveUp));
    socket.end(() => setTimeout(destroy, LINGER_MS).unref()).resume();
  }

  /** Runs the whole requests that have arrived. False if it had to stop at one. */
  #runAll(): boolean {
    const replies = this.#replies;
    for (;;) {
      if (replies.out.length >= replies.room) replies.flush();
      const room = replies.room;
      if (room <= 0) return false;
      const count = this.#gather();
      if (count === 0) {
        if (this.#framer.fault === null) return true;
        if (!this.#refuseFrame(this.#framer.fault)) return false;
      }
      for (let i = 0; i < count; i++) {
        const request = this.#requests[i];
        const { start, length } = request.frame;
        const hasRoom = replies.out.length < room;
        if (hasRoom && this.#run(request)) {
          if (!this.#waiting && !this.#closing) continue;
          this.#framer.rewind(start + length);
        } else {
          this.#framer.rewind(start);
          if (!hasRoom) break;
        }
        return false;
      }
    }
  }

  /** Parses the next group of requests, and walks the trees for all their keys together. */
  #gather(): number {
    const requests = this.#requests;
    const lookahead = this.#service.store.lookahead;
    let count = 0;
    for (; count < requests.length && this.#framer.next(requests[count].frame); count++) {
      const request = requests[count];
      request.parse();
      if (request.method === null || !request.hasKey || request.key.length > LIMITS.keyBytes) continue;
      const first = request.method.first;
      if (first === FirstParam.Key) lookahead.planAt(count, request.key);
      else if (first !== FirstParam.BlindKey)
        lookahead.planNear(count, request.key, first === FirstParam.KeyAfter);
    }
    lookahead.walk(count);
    if (count > 0) this.#intake.restartClock();
    return count;
  }

  /** Answers a frame that will never be whole. Returns whether the connection goes on. */
  #refuseFrame({ error, head, canDrop }: FrameFault): boolean {
    const request = this.#requests[0];
    request.frame.set(head.view, head.start, head.length);
    request.parse();
    request.operation.count++;
    this.#refuse(request.id, request.operation, this.#intake.explain(error));
    if (canDrop && request.id.length > 0) this.#framer.dropFrame();
    else this.#closing = true;
    return !this.#closing;
  }

  /** False if the request has to run later. Whatever it waits for then calls `#pump`. */
  #run(request: Request): boolean {
    const { method, frame } = request;
    const replies = this.#replies;
    const { operation } = request;
    if (method === null) {
      operation.count++;
      this.#refuse(request.id, operation, request.error);
      // Bytes of another protocol would otherwise earn an error each.
      if (typeOf(frame.view.getUint8(frame.start)) !== Type.Array) this.#closing = true;
      return true;
    }
    if (method.touches === Touches.Range && replies.isHolding) return false;
    const pipeline = this.#service.store.pipeline;
    const start = replies.out.length;
    const step = this.#call(method, request);
    if (step === Step.Retry) {
      replies.out.length = start;
      this.#waiting = true;
      pipeline.park(this.#wake);
      return false;
    }
    operation.count++;
    if (typeof step === 'object') {
      replies.out.length = start;
      this.#replyLater(Slice.of(request.id.copy()), operation, step);
      return true;
    }
    const outcome = step === Step.Decided ? pipeline.outcome : null;
    if (outcome !== null) replies.hold(start, outcome, operation);
    if (this.#arrivedAt !== 0) this.#time(operation, outcome);
    return true;
  }

  #time(operation: Operation, outcome: Outcome | null): void {
    const arrivedAt = this.#arrivedAt;
    const observe = (): void => operation.latency.observe(performance.now() - arrivedAt);
    this.#arrivedAt = 0;
    if (outcome === null) observe();
    else outcome.onSettled(observe);
  }

  #refuse(id: Slice, operation: Operation, error: unknown): void {
    const refusal = this.#service.refusal(error);
    operation.failed(refusal.code);
    this.#replies.refuse(id, refusal);
  }

  #call(method: Method, request: Request): Step | Promise<Uint8Array> {
    const replies = this.#replies;
    const start = replies.out.length;
    try {
      if (method.touches !== Touches.Nothing) {
        this.#session.require(method.touches === Touches.Writes ? Right.Write : Right.Read);
        this.#service.store.checkAvailable();
      }
      replies.begin(request.id);
      const step = method.run(request, this.#session, replies.out);
      if (method.touches < Touches.Writes) replies.checkRoom(replies.out.length - start);
      return step;
    } catch (error) {
      replies.out.length = start;
      this.#refuse(request.id, request.operation, error);
      if (error === NO_ROOM) {
        // The reply was built before it was refused. Pausing keeps a client from making that a busy loop.
        this.#waiting = true;
        setTimeout(this.#wake, NO_ROOM_PAUSE_MS);
      }
      return restsOnState(error) ? Step.Decided : Step.Done;
    }
  }

  #replyLater(id: Slice, operation: Operation, result: Promise<Uint8Array>): void {
    this.#waiting = true;
    const replies = this.#replies;
    result
      .then((bytes) => {
        replies.checkRoom(bytes.length);
        replies.begin(id);
        replies.out.bytes(bytes);
      })
      .catch((error) => this.#refuse(id, operation, error))
      .then(() => {
        if (this.#arrivedAt !== 0) this.#time(operation, null);
        this.#wake();
      });
  }
}

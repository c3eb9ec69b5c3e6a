/**
 * Decides whether a history is linearizable, by the search of Wing and Gong with Lowe's memo of visited states.
 *
 * An operation is `{start, end, checks, ops, result}`, where every request is put as a transaction. `result` is
 * its list of results, "conflict", or undefined when no answer came: then it may take effect at any later
 * time, or never. Values are unique, so a check names the value whose version it asked for.
 */

/** Returns the next state and the result. A state is a plain object. */
function apply(before, { checks = [], ops }) {
  const state = { ...before };
  const within = (prefix) =>
    Object.keys(state)
      .filter((key) => key.startsWith(prefix))
      .sort();
  const list = (prefix) =>
    within(prefix)
      .map((key) => `${key}=${state[key]}`)
      .join();
  const holds = (check) =>
    'prefix' in check ? list(check.prefix) === check.list : (state[check.key] ?? null) === check.value;
  if (!checks.every(holds)) return [before, 'conflict'];
  const run = ({ op, key, value, prefix }) => {
    if (op === 'get') return state[key] ?? null;
    if (op === 'range') return list(prefix);
    if (op === 'count') return within(prefix).length;
    if (op === 'next') return within('').find((other) => other > key) ?? null;
    if (op === 'delete') return key in state && delete state[key];
    if (op === 'deleteRange') return within(prefix).filter((other) => delete state[other]).length;
    state[key] = op === 'incr' ? (state[key] ?? 0) + 1 : value;
    return op === 'incr' ? state[key] : null;
  };
  return [state, ops.map(run)];
}

const keyOf = (state) => JSON.stringify(Object.entries(state).sort());

export function isLinearizable(history) {
  const answered = history.filter(({ result }) => result !== undefined).sort((a, b) => a.start - b.start);
  const unanswered = history.filter(({ result }) => result === undefined);
  // For each place and state, the sets of unanswered operations with which it was reached.
  const visited = new Map();
  let queue = [{ state: {}, next: 0, open: [], used: 0n }];
  // In order of how many unanswered operations are used: reaching a place with fewer leaves every choice open.
  for (let later = []; queue.length > 0; [queue, later] = [later, []]) {
    while (queue.length > 0) {
      let { state, next, open, used } = queue.pop();
      // An operation can go first only if it began before all the others ended.
      let horizon = Math.min(...open.map((index) => answered[index].end));
      for (; next < answered.length && answered[next].start <= horizon; next++) {
        open = [...open, next];
        horizon = Math.min(horizon, answered[next].end);
      }
      if (open.length === 0) return true;
      const place = `${next} ${open} ${keyOf(state)}`;
      const earlier = visited.get(place) ?? [];
      if (earlier.some((set) => (set & used) === set)) continue;
      visited.set(place, [...earlier, used]);
      for (const index of open) {
        const [after, result] = apply(state, answered[index]);
        if (JSON.stringify(result) !== JSON.stringify(answered[index].result)) continue;
        queue.push({ state: after, next, open: open.filter((other) => other !== index), used });
      }
      let latestDone = next - 1;
      while (open.includes(latestDone)) latestDone--;
      for (const [index, operation] of unanswered.entries()) {
        const bit = 1n << BigInt(index);
        if (
          operation.start > horizon ||
          (used & bit) !== 0n ||
          operation.notAfter < answered[latestDone]?.start
        )
          continue;
        later.push({ state: apply(state, operation)[0], next, open, used: used | bit });
      }
    }
  }
  return false;
}

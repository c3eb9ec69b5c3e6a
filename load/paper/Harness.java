import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Scanner;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;

/** The harness for maps on the JVM, as harness.ts describes it. The first argument names the map. */
public final class Harness {
  /** A key is its own value. A search or removal gives the value, or null. */
  interface IntegerMap {
    void insert(Integer key);

    Integer search(Integer key);

    Integer remove(Integer key);
  }

  /** One thread's xorshift32 and counts. The thread makes it itself, so it shares no cache line. */
  private static final class Tally {
    long operations, probes, hits, wrong;
    private int state;

    Tally(int seed) {
      state = seed * 0x9e3779b9;
    }

    int below(int end) {
      state ^= state << 13;
      state ^= state >>> 17;
      state ^= state << 5;
      return (state >>> 1) % end;
    }
  }

  /** Operations between two looks at the stop flag. */
  private static final int BATCH = 256;

  private final IntegerMap map;
  private final int keys, prefill, insertPercent, removePercent;
  private final ExecutorService pool = Executors.newCachedThreadPool();
  private volatile boolean stop;
  private int lastSeed = 1;

  Harness(IntegerMap map, String[] args) {
    this.map = map;
    int first = args.length - 4;
    keys = Integer.parseInt(args[first]);
    prefill = Integer.parseInt(args[first + 1]);
    insertPercent = Integer.parseInt(args[first + 2]);
    removePercent = Integer.parseInt(args[first + 3]);
  }

  void serve() throws Exception {
    fill();
    // The map settles in the old generation now, and not during a run.
    System.gc();
    System.out.println("ready");
    try (Scanner input = new Scanner(System.in)) {
      while (input.hasNextInt()) trial(input.nextInt(), input.nextInt());
    } finally {
      pool.shutdown();
    }
  }

  private void fill() {
    Tally random = new Tally(1);
    int[] unused = new int[keys];
    for (int i = 0; i < keys; i++) unused[i] = i + 1;
    for (int left = keys; left > keys - prefill; left--) {
      int at = random.below(left);
      map.insert(unused[at]);
      unused[at] = unused[left - 1];
    }
  }

  private void batch(Tally tally) {
    for (int i = 0; i < BATCH; i++) {
      int key = tally.below(keys) + 1;
      int percent = tally.below(100);
      if (percent < insertPercent) {
        map.insert(key);
        continue;
      }
      Integer value = percent < insertPercent + removePercent ? map.remove(key) : map.search(key);
      tally.probes++;
      if (value == null) continue;
      if (value == key) tally.hits++;
      else tally.wrong++;
    }
    tally.operations += BATCH;
  }

  private Tally work(int seed) {
    Tally tally = new Tally(seed);
    do batch(tally);
    while (!stop);
    return tally;
  }

  private void trial(int threads, int milliseconds) throws Exception {
    stop = false;
    long start = System.nanoTime();
    List<Future<Tally>> running = new ArrayList<>();
    for (int i = 0; i < threads; i++) {
      int seed = ++lastSeed;
      running.add(pool.submit(() -> work(seed)));
    }
    Thread.sleep(milliseconds);
    stop = true;
    long operations = 0, probes = 0, hits = 0, wrong = 0;
    for (Future<Tally> thread : running) {
      Tally tally = thread.get();
      operations += tally.operations;
      probes += tally.probes;
      hits += tally.hits;
      wrong += tally.wrong;
    }
    double seconds = (System.nanoTime() - start) / 1e9;
    System.out.println(operations + " " + seconds + " " + probes + " " + hits + " " + wrong + " 0 0");
  }

  public static void main(String[] args) throws Exception {
    Map<Integer, Integer> map;
    if (args[0].equals("ConcurrentSkipListMap")) map = new ConcurrentSkipListMap<>();
    else if (args[0].equals("ConcurrentHashMap")) map = new ConcurrentHashMap<>();
    else throw new IllegalArgumentException("no map is named " + args[0]);
    IntegerMap face =
        new IntegerMap() {
          public void insert(Integer key) {
            map.put(key, key);
          }

          public Integer search(Integer key) {
            return map.get(key);
          }

          public Integer remove(Integer key) {
            return map.remove(key);
          }
        };
    new Harness(face, args).serve();
  }
}

import scala.Option;
import scala.collection.concurrent.TrieMap;

/** Scala's TrieMap in the JVM harness. It is a file of its own so that the rest builds without Scala. */
public final class TrieMapHarness implements Harness.IntegerMap {
  private final TrieMap<Integer, Integer> map = new TrieMap<>();

  public void insert(Integer key) {
    map.update(key, key);
  }

  /** Unlike `get`, `lookup` makes no Option. */
  public Integer search(Integer key) {
    return map.lookup(key);
  }

  public Integer remove(Integer key) {
    Option<Integer> value = map.remove(key);
    return value.isEmpty() ? null : value.get();
  }

  public static void main(String[] args) throws Exception {
    new Harness(new TrieMapHarness(), args).serve();
  }
}

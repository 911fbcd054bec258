// A sequence lock, with the steps and orderings of libvsync's seqlock. Writers exclude each other, and keep
// the count odd while they work. A reader writes nothing: it reads, then checks that the count has not moved.

var count: nat
var left, right: int   // the data, which is consistent when the two are equal
ghost local writing: bool

invariant odd_while_writing: forall t: Thread :: writing@t ==> count % 2 == 1
invariant one_writer:        forall a, b: Thread :: writing@a && writing@b ==> a == b
invariant even_is_whole:     count % 2 == 0 ==> left == right

contract writer_alone: writing ==> unchanged(count, left, right)
contract only_grows:   count <= count'
contract even_is_calm: count % 2 == 0 ==> unchanged(left, right)

proc write_begin()
  pre  !writing
  post writing && left == right
{
  var won := false;
  while !won invariant won == writing && (won ==> left == right) {
    var seen := load(count, acquire);
    if seen % 2 == 0 {
      atomic { won := cas(count, seen, seen + 1, acquire); writing := won; }
    }
  }
  fence(release);
}

proc write_end()
  pre  writing && left == right
  post !writing
{
  var seen := count;
  atomic { store(count, seen + 1, release); writing := false; }
}

lock writers(write_begin, write_end) {
  holds writing
}

// A read that succeeds is consistent. What was read may be stale at once, so each mid-state says only
// what holds if the count has not moved. Since the count only grows, it cannot move and come back.
proc try_read() returns (ok: bool, x: int, y: int)
  post ok ==> x == y
{
  var start := load(count, acquire);
  while start % 2 == 1 invariant start <= count {
    start := load(count, acquire);
  }
  x := left;
  assert start % 2 == 0 && start <= count && (start == count ==> x == left);
  y := right;
  assert start <= count && (start == count ==> x == y);
  fence(acquire);
  ok := count == start;
}

local torn: bool

proc worker()
  pre  !writing && !torn
  post !writing && !torn
{
  while * invariant !writing && !torn {
    if * {
      write_begin();
      var old := left;
      left := old + 1;
      right := old + 1;
      write_end();
    } else {
      var ok: bool;
      var x, y: int;
      ok, x, y := try_read();
      torn := ok && x != y;
    }
  }
}

system locking
  pre  count == 0 && left == 0 && right == 0 && forall t: Thread :: !writing@t && !torn@t
  post forall t: Thread :: !torn@t
{
  run *: worker();
}

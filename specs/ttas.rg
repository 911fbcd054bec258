// A test-and-test-and-set spin lock, with the steps and orderings of libvsync's ttaslock.
// A waiter only reads until the lock looks free, which keeps the cache line shared.

var locked: bool
ghost local mine: bool

invariant held_is_locked: forall t: Thread :: mine@t ==> locked
invariant one_holder:     forall a, b: Thread :: mine@a && mine@b ==> a == b

// A losing swap does write to `locked`, but it writes the value that was there.
contract holder_writes: mine ==> unchanged(locked)

// A proc may return values, and its `post` may speak of them.
proc try_acquire() returns (won: bool)
  pre  !mine
  post mine == won
{
  var was_locked: bool;
  atomic { was_locked := swap(locked, true, acquire); mine := !was_locked; }
  return !was_locked;
}

proc acquire()
  pre  !mine
  post mine
{
  var won := false;
  while !won invariant won == mine {
    await !locked;
    // A call is judged by the callee's `pre` and `post`, not by its body.
    won := try_acquire();
  }
}

proc release()
  pre  mine
  post !mine
{
  atomic { store(locked, false, release); mine := false; }
}

proc worker()
  pre  !mine
  post !mine
{
  while * { acquire(); release(); }
}

lock ttas(acquire, release) {
  holds mine
}

system locking
  pre !locked && forall t: Thread :: !mine@t
{
  run *: worker();
}

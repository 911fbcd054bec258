// A compare-and-swap spin lock, with the steps and orderings of libvsync's caslock.
// It is the smallest proof here, and a good one to read first.

// A `var` is shared by all threads.
var locked: bool

// A `local` has one copy a thread, which no other thread can change. `ghost` state is for the proof
// alone: it may follow the real state, but never steer it.
ghost local mine: bool

// An invariant holds between any two steps of any threads. `mine@t` is thread t's copy.
invariant held_is_locked: forall t: Thread :: mine@t ==> locked
invariant one_holder:     forall a, b: Thread :: mine@a && mine@b ==> a == b

// A contract is what `self` may count on from the others, and so what it owes to each of them.
contract holder_writes: mine ==> unchanged(locked)

proc acquire()
  pre  !mine
  post mine
{
  var won := false;
  while !won invariant won == mine {
    await !locked;
    // The lock may have been taken again by now, so only the `cas` decides.
    // `atomic` makes the ghost change in the same step as the real one.
    atomic { won := cas(locked, false, true, acquire); mine := won; }
  }
}

proc release()
  pre  mine
  post !mine
{
  atomic { store(locked, false, release); mine := false; }
}

// `while *` runs any number of rounds.
proc worker()
  pre  !mine
  post !mine
{
  while * { acquire(); release(); }
}

// Claims mutual exclusion. There is no `queue`, since a newcomer can overtake a thread that waits.
lock cas_lock(acquire, release) {
  holds mine
}

// Any number of workers. The `pre` is the initial state, and must establish the invariant.
system locking
  pre !locked && forall t: Thread :: !mine@t
{
  run *: worker();
}

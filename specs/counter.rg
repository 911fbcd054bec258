// A client of a lock: each thread adds one to a counter, reading and writing in separate steps, and no
// increment is lost. None of the lock's proof is repeated here.

// Looked for beside this file, and then among the shipped specs.
import "clh.rg"

var count: nat
ghost var done: set<Thread>

invariant none_lost: count == card(done)

// This is how to say "the lock guards count". Every step is checked against it, so a write outside the
// critical section is refused.
contract guarded:  holding() ==> unchanged(count)
contract own_mark: unchanged(self in done)

// `self !in done` survives the calls, since neither callee writes `done`.
proc increment()
  pre  idle() && self !in done
  post idle() && self in done
{
  acquire();
  var seen := count;
  atomic { count := seen + 1; done := done + {self}; }
  release();
}

system counting
  pre  q == [] && eta == tail && tail->status == Granted && injective(reserved)
  pre  forall t: Thread :: reserved[t] == procs[t].node && reserved[t] != tail
  pre  count == 0 && done == {}
  post count == thread_count()
{
  run *: increment();
}

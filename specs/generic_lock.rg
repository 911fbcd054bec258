// What any lock does, with no algorithm: it is free, or held by one thread.

var free: bool
var holder: Thread   // meaningless while the lock is free

def holding() = !free && holder == self

// A `rely` is what a proc may assume of each step of the other threads, and a `guarantee` is what it
// promises of its own. A prime means "after that step". At top level they belong to every proc.
// These two could be one `contract`, which states the rely and derives the guarantee.
rely      keep:    holding() <==> holding()'
guarantee respect: forall t: Thread :: t != self ==> (!free && holder == t <==> !free' && holder' == t)

proc acquire()
  pre  !holding()
  post holding()
{
  // An `atomic` block that starts with `await` waits, and then does the rest in the same step.
  // No processor has such an instruction: the other specs show how to build it.
  atomic { await free; free, holder := false, self; }
}

proc release()
  pre  holding()
  post !holding()
{
  free := true;
}

proc worker()
  pre  !holding()
  post !holding()
{
  while * { acquire(); release(); }
}

lock generic(acquire, release) {
  holds holding()
}

// A system also checks that each thread's guarantee implies the rely of each other thread.
system locking
  pre  free
  post free
{
  run *: worker();
}

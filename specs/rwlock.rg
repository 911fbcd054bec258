// A reader-writer lock, with the steps and orderings of libvsync's rwlock. It is a semaphore, of which a
// reader takes one unit and a writer all. A flag holds new readers back while a writer waits.

const units: nat
assume units > 0

var free: nat            // the units that nobody has
var writer_waits: bool   // only a courtesy: the proof needs nothing of it
ghost var readers, writers: set<Thread>

def reading() = self in readers
def writing() = self in writers
def idle() = !reading() && !writing()

// `card` is the size of a set. `writer_alone` is the lock's promise: a writer excludes everyone.
invariant all_counted:  writers == {} ==> free + card(readers) == units
invariant writer_alone: forall t in writers :: writers == {t} && readers == {} && free == 0

contract stay: unchanged(reading(), writing())

proc read_acquire()
  pre  idle()
  post reading()
{
  await !writer_waits;
  var won := false;
  while !won invariant won == reading() && !writing() {
    var seen := free;
    if seen > 0 {
      atomic { won := cas(free, seen, seen - 1, acquire); if won { readers := readers + {self}; } }
    }
  }
}

proc read_release()
  pre  reading()
  post idle()
{
  atomic { fetch_add(free, 1, release); readers := readers - {self}; }
}

proc write_acquire()
  pre  idle()
  post writing()
{
  var flagged := false;
  while !flagged invariant idle() {
    await !writer_waits;
    flagged := cas(writer_waits, false, true);
  }
  var won := false;
  while !won invariant won == writing() && !reading() {
    await free == units;
    atomic { won := cas(free, units, 0, acquire); if won { writers := {self}; } }
  }
}

proc write_release()
  pre  writing()
  post idle()
{
  writer_waits := false;
  atomic { fetch_add(free, units, release); writers := {}; }
}

// The writers' side is a mutex.
lock write_lock(write_acquire, write_release) {
  holds writing()
}

// A client. A reader that looks twice sees the same value.
var data: int
local surprised: bool

contract guarded: !idle() ==> unchanged(data)

proc worker()
  pre  idle() && !surprised
  post idle() && !surprised
{
  while * invariant idle() && !surprised {
    if * {
      write_acquire();
      var old := data;
      data := old + 1;
      write_release();
    } else {
      read_acquire();
      var first := data;
      surprised := data != first;
      read_release();
    }
  }
}

system locking
  pre  free == units && !writer_waits && readers == {} && writers == {} && data == 0
  pre  forall t: Thread :: !surprised@t
  post free == units && forall t: Thread :: !surprised@t
{
  run *: worker();
}

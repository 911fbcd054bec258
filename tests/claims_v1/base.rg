// Imported by main.rg.
enum Colour { Red, Green }
type Key
struct Cell { next: *Cell?, weight: nat }
const limit: int
assume limit > 0
var level: nat
def fits(k: int) = k <= limit
lemma positive: !fits(limit + 1)
proc idle() post true { skip; }

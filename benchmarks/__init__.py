"""Times rgverify against its targets and its peers. docs/performance.md is the manual."""

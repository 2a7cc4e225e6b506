"""The suites that measure something other than a race between warmed-up solvers."""

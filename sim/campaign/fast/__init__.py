"""The fast campaign: the vital kernel alone, driven by relays and fixes (docs/testing.md).

Honest fixes show the outermost conducting axle at each end of each run of dropped relays, if a probe lies within 900 m
ahead of it with no other axle between. So dirt leaves a false end that saws back and forth at its edge. How often real
errors exceed what a fix states is for the full campaign to show. So is how well the real probes date an entry.

`nearer` and `faster` hold a train's nearest axle, conducting or not, to the mark of the run that it has shown in:

- A run that is leaving or has no mark is not checked. If a train shows in two runs, one of them must allow for it.
- A train that appears has shown once `relays.drop_s` + 0.5 s have passed. One that vanishes stays with its run.
- A train that is hidden whole in a section where another shows is not checked again: the relays have lost count of it.
  Nor is one that entered or went out hidden whole and shows by a false end, or met the risk `accept_blind_entry`.
- A train that follows another under the same mark may be faster than the mark, since it cannot get past.

Out of ten or more healthy stories, one on a fully probed site must be open for 5 s while the relay crossing is closed,
and one that is played out must reopen. Short warnings that are no breach, and stories that end with the road closed,
are reported and do not fail.

A scenario to replay must keep to one track, and to `lost-shunt`, `broken-rail`, `link-silent` and the relay faults.
"""

"""Readings in, fixes and findings out (docs/method.md).

The calibration is held back where it could learn something false:

- Leads, parts and each section's rails are held after the first 40 fits, and move only for a train that shows them.
  Clear track cannot tell them apart, and they would walk away on noise.
- Once both outer joints have taught the scale, nothing else moves it: a fit to a train whose place comes from the same
  readings walks it by several percent. A train that may have come or gone by a siding teaches no scale.
- While the outermost probe reads shunted, the span inside it is searched for a train, whatever the relays say. A slow
  one would otherwise be learned as track before anything misfitted.
- If the first fits show every section's rails alike, they are taken to be. If they differ, the probes may be off the
  plan instead, and up to 3.4 m is added to every fix's bias.

A head at the boundary may not stand out from clear track, as at a terminating shunt. The readings then still show that
it is no further in. That earns the boundary's mark, if the entry is dated (`inlet.py`) or the site accepts a blind one.
"""

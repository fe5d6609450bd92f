# Section 203(b)(2) of the Voting Rights Act, as Slud et al. (2022) state it in sections 1 and 2.

# A value must exceed its threshold, after rounding. A run's parameter file may change these.
thresholds:
  percent: 5          # limited-English citizens of one group, as a percentage of all voting-age citizens
  count: 10000        # the same, as a number; for jurisdictions only
  national_illiteracy: 1.31   # percent; the Census Bureau's rate for the 2021 determinations

# Counts are rounded to whole people. Percentages are formed from those, and rounded to this many decimals.
percent_decimals: 2

# In the states that states.yaml lists under mcd_states, the law applies to towns, and never to a county.
towns_replace_counties: true

# A covered state covers those of its jurisdictions that are not under the percentage threshold.
through_state: true
# A covered tribal area covers every jurisdiction that it touches.
through_tribal_areas: true

# The checks behind the verdict of a group's report. docs/dossier.md describes them.
#
# A value over `care` gives "read with care", and one over `unreliable` gives "do not rely on it". With `at_least`,
# it is a value under them that does. The limits are this project's judgement: the paper sets none.
# A check's `question` is `sample` (is there enough?) or `fit` (does the model fit?).

# Where chance alone could give a large value, the value counts only if its p-value, times the number of looks that
# the check takes, is under this. With ten such checks, they fault a right model in at most 5% of samples.
level: 0.005

checks:
  respondents:
    name: Limited-English respondents
    question: sample
    format: ",.0f"
    at_least: true
    care: 30
    unreliable: 5
    reason: A count that rests on 30 people has a sampling error of about a fifth, and one that rests on 5 of about half.
  unseen:
    name: Places that meet the rule with no limited-English respondent
    question: sample
    format: ",.0f"
    care: 0
    reason: Nobody there confirms the determination. It is the model's alone.
  pooled:
    name: Limited-English models that fell back to a Jeffreys rate
    question: sample
    format: ",.0f"
    care: 0
    reason: This rate decides the size tests, and the fallback cannot tell how much areas differ.
  unsettled:
    name: Refits that found no maximum
    question: sample
    format: ".0%"
    care: 0.05
    unreliable: 0.5
    reason: Standard errors come from the refits. A few failures hardly move them, and most would decide them.
  weights:
    name: Heaviest weight, as a multiple of its area's usual one
    question: sample
    format: ",.1f"
    care: 20
    reason: One respondent then counts for 20 others, and can decide a place alone. The model still takes each for one trial.
  blank:
    name: Limited-English respondents expected in an area where nobody speaks another language
    question: sample
    format: ",.0f"
    care: 10
    reason: To find none of 10 is rare by chance. With no speaker of any other language either, the area's answers were probably lost.
  divided:
    name: Places whose answer turns on how a PUMA is divided
    question: sample
    format: ",.0f"
    care: 0
    reason: The records do not say where in a PUMA anyone lives, so nothing in them confirms such an answer.
  total:
    name: Gap between the modelled and direct totals
    question: fit
    format: ".0%"
    care: 0.05
    unreliable: 0.25
    reason: The direct total of all areas is unbiased. A gap of 5% moves a place from 4.75% to the threshold.
  by_size:
    name: Gap between the totals, in one class of sample size
    question: fit
    format: ".0%"
    care: 0.1
    reason: Places of that size are then pushed the same way, by enough to cross a threshold from nearby.
  size:
    name: Residual variance that sample size explains
    question: fit
    format: ".0%"
    care: 0.05
    unreliable: 0.3
    reason: The model takes its residuals for noise. A pattern of 5% biases some areas by a fifth of the noise, and one of 30% by over half.
  states:
    name: Residual variance that states explain
    question: fit
    format: ".0%"
    care: 0.05
    unreliable: 0.3
    reason: Neighbours then share something that the model lacks. The limits are those for sample size.
  covariates:
    name: Residual variance that a covariate explains
    question: fit
    format: ".0%"
    care: 0.05
    unreliable: 0.3
    reason: A covariate is then left out, or acts in a curve. The limits are those for sample size.
  outlier:
    name: Largest residual of one area
    question: fit
    format: ".1f"
    care: 5
    reason: The model gives a residual of 5 to one area in 1.7 million. Either the area's records are wrong, or it is unlike those that it is drawn toward.
  tails:
    name: Excess kurtosis of the area effects
    question: fit
    format: ".1f"
    care: 1
    reason: The normal law has 0. With heavier tails the unusual places, which are those near a threshold, are shrunk too far.
  empty:
    name: Miss in the share of areas with no such respondent
    question: fit
    format: ".1%"
    care: 0.05
    reason: A miss of 5 points means that the model misreads what one small sample in 20 shows.
  spread:
    name: Miss in the spread of direct rates
    question: fit
    format: ".0%"
    care: 0.15
    reason: The spread sets how far areas are shrunk. A miss of 15% is one of about 30% in the variance.
  households:
    name: Design effect of households that answer alike, on English or schooling
    question: fit
    format: ".2f"
    care: 1.65
    reason: About 1.3 is usual, and couples who always answer as one give 2. Past half way, answers may have been copied, and a model of independent respondents takes their noise for real differences.
  tables:
    name: Gap between the tables' count and the records', in a state
    question: fit
    format: ".0%"
    care: 0.25
    reason: Both count the same people. A quarter is about the error of one county's count, and a gap in a whole state pushes all of its places one way.

# Which model each group gets: Slud et al., sections 3.6.2 to 3.6.4. docs/parameters.md explains the format.
#
# Each stage (cit, lep, ill) takes the first rule that matches and names it. Covariates are listed by the
# paper's order of importance, because a fit that fails loses them from the end.

minsamp: 1                    # areas with fewer respondents are predicted, but left out of the fit (3.3.1)

fallback:
  areas_per_covariate: 10     # keep one covariate for each so many areas with a sample at that stage
  states_for_state_rates: 5   # with fewer, "the rest of the state" mostly mirrors the area's own outcome
  areas_per_region: 70        # if some region has fewer, the Hispanic regions are fitted together
  areas_for_minsamp: 10       # if fewer areas reach minsamp, all areas are used
  significance: 0.05          # the level of the Wald test, where a rule requires one
  jeffreys: pooled            # or per-area, as eq. 46 is written

bayes:
  sampler: importance         # the fast route, with NUTS if its diagnostic fails; or nuts
  prior: half-cauchy          # on each sd; or exponential, the paper's sensitivity check
  effective_draws: 1000       # what importance sampling must reach; NUTS draws twice this in each chain

calibrated:                   # for --method calibrated; docs/calibrated.md says how these were chosen
  effective_size: smoothed    # or pooled, respondents, kish, kish-clustered, franco, mcallister-ianelli, stagewise
  group_share: true           # add the group's share of the area as a covariate
  state_effects: false        # add the mean effect of the state's other areas as a covariate
  draws: 500                  # of each area's true counts
  area_covariates_join: [cit, lep]   # the stages that get each column of --area-covariates that no rule names
  priors:
    learned: true             # from the family's other groups, and the other regions; if false, those below stand
    cit: {mean: 2, sd: 3}     # each stage's intercept, a logit
    lep: {mean: -2, sd: 3}
    ill: {mean: -3, sd: 2}
    effects_sd: {median: 0.7, log_sd: 0.5}
    slope_sd: 0.25            # of a standardised covariate; never learned

jurisdiction:
  model: mln-d
  large_groups: {model: mln-f-bayes, when: [areas > 700, vot >= 88000]}
  by_region: [hispanic]
  min_sd: 0
  rules:
    - name: large Asian group
      family: asian
      when: [areas > 2000]
      cit: [foreign_born, state_cit_logit, no_college, years_in_us]
      lep: [no_college, state_lep_logit, foreign_born]
      ill: [no_college, adults_per_household]
    - name: medium Asian group
      family: asian
      when: [areas > 600, vot > 75000]
      cit: [foreign_born, no_college, years_in_us]
      lep: [no_college, foreign_born]
      ill: [no_college]
    - name: small Asian group
      family: asian
      cit: [foreign_born, years_in_us]
      lep: [no_college, state_lep_logit]
      ill: [no_college]

    - name: Hispanic, as validated   # not the paper's; see docs/calibrated.md
      method: calibrated
      family: hispanic
      lep: [no_college, state_lep_logit, foreign_born]
    - name: Hispanic, South or West
      family: hispanic
      regions: [south, west]
      ill: [no_college, state_ill_logit, age_65_up]
    - name: Hispanic
      family: hispanic
      cit: [foreign_born, state_cit_logit, no_college, years_in_us]
      lep: [no_college, other_language, state_lep_logit, age_45_64, age_65_up]
      ill: [no_college]

    - name: widespread AIAN group, nearly all citizens
      family: aian
      when: [cit_rate > 0.9991, areas > 500]
      <<: &widespread_extreme {cit: [], lep: [other_language, state_lep_logit, no_college, poverty], ill: []}
    - name: widespread AIAN group, nobody illiterate
      family: aian
      when: [ill_rate <= 0, areas > 500]
      <<: *widespread_extreme
    - name: AIAN group, nearly all citizens
      family: aian
      when: [cit_rate > 0.9991]
      <<: &extreme {cit: [], lep: [other_language, state_lep_logit], ill: []}
    - name: AIAN group, nobody illiterate
      family: aian
      when: [ill_rate <= 0]
      <<: *extreme
    - name: other widespread AIAN group
      family: aian
      when: [areas > 500]
      cit: [state_cit_logit, west, poverty, age_45_64]
      lep: [other_language, state_lep_logit, poverty, west]
      ill: [other_language, no_college]
    - name: other AIAN group
      family: aian
      cit: [state_cit_logit, west]
      lep: [other_language, state_lep_logit]
      ill: [other_language]

aia:
  min_sd: 0.001   # an intercept-only fit with a smaller sd gives way to the pooled rate
  rules:
    - {name: nearly all citizens, when: [cit_rate >= 0.995], cit: pooled}
    - {name: mostly citizens and hardly any illiterate, when: [cit_rate >= 0.95, ill_rate <= 0.001], cit: pooled}
    - {name: other citizenship model, cit: [other_aian_cit_rate]}

    - {name: hardly any limited-English, when: [lep_rate <= 0.0025], lep: pooled}
    - name: group named in 3.6.3
      groups: [chippewa, seminole, american-indian-unspecified, yupik, aian-unspecified]
      lep: [other_aian_lep_rate, white_non_hispanic]
    - {name: group named in 3.6.3, groups: [alaska-native-unspecified], lep: [other_aian_lep_rate, poverty]}
    - {name: under 40 citizen respondents, when: [n_cit < 40], lep: []}
    - {name: other limited-English model, lep: [other_aian_lep_rate], require_significance: true}

    - {name: under 3 limited-English respondents, when: [n_lep < 3], ill: pooled}
    - {name: hardly any illiterate, when: [ill_rate <= 0.001], ill: pooled}
    - {name: few limited-English respondents and few illiterate, when: [ill_rate <= 0.003, n_lep <= 5], ill: pooled}
    - {name: group named in 3.6.3, groups: [navajo, alaskan-athabascan], ill: [other_aian_ill_rate, no_college]}
    - {name: under 20 limited-English respondents, when: [n_lep < 20], ill: []}
    - {name: other illiteracy model, ill: [other_aian_ill_rate], require_significance: true}

anrc:
  min_sd: 0.001
  rules:
    - {name: sampled in under 8 ANRCs, when: [areas < 8], cit: pooled, lep: pooled, ill: pooled}
    - {name: nearly all citizens, when: [cit_rate >= 0.996], cit: pooled}
    - {name: hardly any limited-English, when: [lep_rate <= 0.002], lep: pooled}
    - {name: hardly any illiterate, when: [ill_rate <= 0.002], ill: pooled}
    - {name: no covariates in ANRCs, cit: [], lep: [], ill: []}

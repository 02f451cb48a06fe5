# Each figure and table is declared here and nowhere else. A section of the page shows them in this order.
# In catalogue.py, `Item` explains the keys, and `GROUPS` has the results that `shows` and `reads` can name.

figures:
  margins:
    title: The lines that keep a margin
    caption: >-
      A margin is the part of a line's rating that the grid operator leaves unused, so that an attack cannot
      overload the line. The largest margins are named.
    function: figures.maps:margins
    shows: [line_limits]
    reads: [recommendation]
    section: order
  frontier:
    title: The price of safety
    caption: >-
      Margins on the lines make the dispatch more expensive. The more segments the operators add, the smaller
      the margins can be. With its margins, each safe plan allows no overload at all.
    function: figures.price:frontier
    shows: [prices]
    reads: [recommendation]
    section: price
    shareable: true
  frequency:
    title: The frequency after the largest step of load
    caption: >-
      An attacker can lower the load slowly and then raise it all at once. This is an indicator: it treats the
      whole area as one bus, with no oscillations, protection or regional effects.
    function: figures.frequency:frequency
    shows: [threats_to_frequency]
    reads: [recommendation]
    section: frequency
    shareable: true
  example:
    title: How segments stop an attack
    caption: >-
      A made-up grid of three buses, with computed flows. Whoever holds all of the operator's chargers can move
      enough load from one bus to another to overload a line. Half of them are too few for that.
    function: figures.example:example
    section: threat
    shareable: true
  attack_map:
    title: The worst attack without segments
    caption: >-
      It is shown in the scenario with the most overloads, at the largest budget. Parallel branches are drawn
      as one line.
    function: figures.maps:attack_map
    shows: [strongest_threats]
    section: threat
  capacity_map:
    title: Capacity on the grid
    caption: The installed capacity of all operators at each bus, with a map for each fleet.
    function: figures.maps:capacity_map
    shows: [fleet]
    section: threat
    shareable: true
  operator_shares:
    title: The operators' shares of capacity
    caption: The largest hackable operators, as shares of all operators' capacity.
    function: figures.fleet:operator_shares
    shows: [fleet]
    section: threat
  overview:
    title: The grid under attack, before and after the plan
    caption: The worst attack without segments, beside the plan's margins or the worst attack that it leaves.
    function: figures.maps:overview
    shows: [strongest_plans]
    reads: [strongest_threats, recommendation, line_limits]
    on_request: true
  segmentation:
    title: The plan and the worst attack that remains
    caption: >-
      The recommended plan or, if none is safe, the one that is nearest to safe. The map shows the worst attack
      on its segments, with no margins on the lines. The bars show each operator's segments.
    function: figures.maps:segmentation
    shows: [drawn_devices]
    reads: [recommendation]
    section: plans
  tradeoff:
    title: Overloads against segments
    caption: >-
      The plans that are safe if a device's power can be shared between segments, and whether they stay safe
      with whole devices. If other plans were made, the worst attack on each is plotted above. No line keeps a
      margin here, so the bound is for segments alone.
    function: figures.tradeoff:tradeoff
    shows: [comparison]
    section: plans
    shareable: true
  calendar:
    title: The worst case, hour by hour
    caption: The most branches that one attack overloads in each hour, before and after the plan's segments.
    function: figures.calendar:calendar
    shows: [hourly_threats]
    reads: [recommendation]
    section: hours
  corridors:
    title: The rule's corridors
    caption: >-
      A corridor is a limit that protects a few branches. A device counts more towards it where the dot is
      darker. No segment may fill any corridor beyond 100%.
    function: figures.maps:corridors
    shows: [either_rule]
    section: rule
  bus_limits:
    title: What one segment may hold at each bus
    caption: The limit of the strictest corridor, for a segment whose devices are all at this bus.
    function: figures.maps:bus_limits
    shows: [either_rule]
    section: rule
  convergence:
    title: Convergence of the exact method
    caption: The best safe plan and the lower bound in each iteration of column and constraint generation.
    function: figures.progress:convergence
    shows: [exact_plans]
    section: all_plans
    shareable: true
  sweep_segments: &sweep_segments
    title: Segments needed as the threat grows
    caption: The plans are made anew at each point, for all scenarios. One setting changes at a time.
    function: figures.progress:sweep_segments
    shows: [sweep_points]
    section: sweeps
    shareable: true
  sweep_hours: &sweep_hours
    title: The plans hour by hour
    caption: Each plan is attacked at every snapshot of the grid, after a new dispatch.
    function: figures.progress:sweep_hours
    shows: [sweep_hours]
    section: sweeps
    hourly: true

tables:
  divided:
    title: Who must divide
    caption: Under the recommended plan. Each operator's sheet has its own segments and sites, and no other's.
    function: tables.plans:divided
    shows: [strongest_devices]
    reads: [sites, recommendation]
    section: order
  margins:
    title: The line limits
    caption: >-
      The grid operator keeps the flow on each of these lines within its limit. The margin is the rating less
      the limit, and the largest come first.
    function: tables.margins:line_limits
    shows: [line_limits]
    reads: [recommendation]
    section: order
  price_curve:
    title: What each further segment saves
    caption: >-
      In each row, the segments are chosen to make the margins on the lines as cheap as possible. The saving is
      against the row above, for each segment that was added.
    function: tables.margins:price_curve
    shows: [price_curve]
    reads: [recommendation]
    section: price
    shareable: true
  margin_costs:
    title: What each plan's line limits cost
    caption: >-
      Under its limits, no attack on a safe plan overloads a line. They cost what they add to the cheapest
      dispatch.
    function: tables.margins:costs
    shows: [prices]
    reads: [recommendation]
    section: price
    shareable: true
  steps:
    title: The largest step of load, for each budget
    caption: >-
      The most that the hacked devices can raise the load and lower it, if nothing limits the attacker. The
      step is from the lowest load to the highest.
    function: tables.threat:steps
    shows: [threats]
    reads: [recommendation, headline_plans]
    section: frequency
    shareable: true
  recommended:
    title: Plans for every scenario
    caption: >-
      A plan by shares may divide a device's power between segments. With whole devices, each is in one
      segment, and the plan is attacked again.
    function: tables.plans:recommended
    shows: [headline_plans]
    reads: [recommendation]
    section: plans
    shareable: true
  small_operators:
    title: An attack with operators that the study leaves out
    caption: It breaks a plan that is safe against the hackable operators.
    function: tables.threat:small_operators
    shows: [plans_against_some]
    section: plans
  operators:
    title: Segments per operator
    caption: "For each plan: the number of segments, and the MW in the largest. The most divided come first."
    function: tables.plans:operators
    shows: [headline_plans]
    section: operators
  divided_sites:
    title: The sites that are divided
    caption: At these, the recommended plan puts devices into different segments. The largest come first.
    function: tables.plans:divided_sites
    shows: [strongest_devices]
    reads: [sites, recommendation]
    section: operators
  backends:
    title: Backends and their tenants
    caption: The study's aliases. Each backend counts as one operator, so its tenants are hacked together.
    function: tables.threat:backends
    shows: [aliases]
    section: operators
  shared_backends: &shared_backends
    title: Whom to ask about a shared backend
    caption: The plan fails if one break-in takes all the undivided operators in a row. These are examples.
    function: tables.threat:shared_backends
    shows: [probed_backends]
    section: operators
  thresholds: &thresholds
    title: If only large operators must divide
    caption: >-
      Only operators of at least so many MW may be divided, while smaller ones can still be hacked. No line
      keeps a margin here.
    function: tables.threat:thresholds
    shows: [thresholds]
    section: operators
    shareable: true
  audits:
    title: Audited plans
    caption: The verdict in each scenario, and the attack that breaks the plan.
    function: tables.plans:audits
    shows: [audits]
    section: audits
  reserves:
    title: The cost of margins for one dispatch
    caption: >-
      These margins are set for one scenario's dispatch, and hold for no other. It is the cheapest dispatch
      found under which no attack on the plan's devices overloads anything.
    function: tables.margins:for_one_dispatch
    shows: [reserves]
    reads: [dispatches]
    section: checks
    shareable: true
  reserve_branches:
    title: The branches that keep a margin in one dispatch
    caption: Each is held this far below its rating. The largest margins come first.
    function: tables.margins:branches_in_one_dispatch
    shows: [reserves]
  ac_check:
    title: The worst attacks in an AC power flow
    caption: >-
      This is a check and no proof: only the attacks that were worst in the DC model are replayed. Loadings are
      in per cent of the rating.
    function: tables.checks:ac_check
    shows: [ac_check]
    section: checks
  cascades:
    title: The load lost in a simple cascade
    caption: >-
      Each row follows one attack: the most overloaded branch trips, then the next, and so on. This is an
      indicator and no forecast.
    function: tables.checks:cascades
    shows: [cascades]
    reads: [attacks, recommendation]
    section: checks
  dispatch_limits:
    title: What the dispatch leaves open
    caption: "With no attack: load that is shed, outages that no verdict covers, and faults of a given dispatch."
    function: tables.checks:dispatch_limits
    shows: [constrained_dispatches]
    section: checks
  hours:
    title: The worst hours
    caption: The most overloads in each hour, before and after the plan's segments.
    function: tables.threat:worst_hours
    shows: [hourly_threats]
    reads: [recommendation]
    section: hours
  deciding:
    title: The operators and hours that decide the plan
    caption: The search had to plan for these. The plan was then attacked with every hackable operator in all hours.
    function: tables.threat:deciding
    shows: [searched_plans]
    reads: [recommendation]
    section: hours
  rule_operators: &rule_operators
    title: The rule, by operator
    caption: An operator whose devices together fill a corridor beyond 100% must divide them.
    function: tables.rule:operators
    arguments: [rule]
    shows: [rule]
    section: rule
  corridors: &corridors
    title: The rule's corridors
    caption: A corridor is a limit that protects a few branches. The strictest come first.
    function: tables.rule:corridors
    arguments: [rule]
    shows: [rule]
    section: rule
  bus_limits: &bus_limits
    title: What one segment may hold at each bus, under the rule
    caption: The strictest limits come first.
    function: tables.rule:bus_limits
    arguments: [rule]
    shows: [rule]
    section: rule
  rule_lengths: &rule_lengths
    title: What a shorter rule costs
    caption: Fewer corridors are easier to follow, but stricter. The counts are for even splits.
    function: tables.rule:lengths
    arguments: [rule]
    shows: [rule]
    section: rule
    shareable: true
  standing_rule_operators:
    <<: *rule_operators
    title: The standing rule, by operator
    arguments: [standing_rule]
    shows: [standing_rule]
  standing_corridors:
    <<: *corridors
    title: The standing rule's corridors
    arguments: [standing_rule]
    shows: [standing_rule]
  standing_bus_limits:
    <<: *bus_limits
    title: What one segment may hold at each bus, under the standing rule
    arguments: [standing_rule]
    shows: [standing_rule]
  standing_rule_lengths:
    <<: *rule_lengths
    title: What a shorter standing rule costs
    arguments: [standing_rule]
    shows: [standing_rule]
  standing_margins:
    title: The standing rule's line limits
    caption: The grid operator's half of the standing rule. The largest margins come first.
    function: tables.margins:line_limits
    arguments: [standing_rule]
    shows: [standing_limits]
    reads: [recommendation]
    section: rule
  scenarios:
    title: Scenarios and their worst attacks
    caption: The most branches that one attack overloads when each operator is a single segment.
    function: tables.threat:scenarios
    shows: [dispatches, threats]
    section: threat
    shareable: true
  parameters:
    title: Parameters
    caption: What the attacker can do, and what the defence must achieve.
    function: tables.threat:parameters
    shows: [fleet]
    section: threat
    shareable: true
  methods:
    title: All plans
    caption: Each verdict holds only for the scenario and the budget in its row.
    function: tables.plans:methods
    shows: [plans]
    reads: [prices]
    section: all_plans
    shareable: true
  exact:
    title: Exact results
    caption: Column and constraint generation. ccg_D divides each bus's capacity in steps of 1/D.
    function: tables.plans:exact
    shows: [exact_plans]
    reads: [prices]
    section: all_plans
    shareable: true
  cross_checks:
    title: Plans in other scenarios
    caption: The most overloads in each scenario. The plans are attacked as shares, not as whole devices.
    function: tables.plans:cross_checks
    shows: [cross_checks]
    section: all_plans
    shareable: true
  reproduction:
    title: Comparison with the paper
    caption: >-
      The paper's values are quoted from Kuroptev, Steinke and Karangelos, arXiv 2603.17640. Ours are computed.
    function: tables.reproduction:reproduction
    shows: [dispatches, threats, plans, cross_checks]
    section: paper
    only_for: [rts24, germany]
  lifetime:
    title: How long each plan lasts
    caption: Each plan keeps its shares while the attacker's budget or the charging capacity grows.
    function: tables.sweeps:lifetime
    shows: [swept_lifetimes, swept_plans]
    section: sweeps
    shareable: true
  sweep_segments:
    <<: *sweep_segments
    function: tables.sweeps:sweep_segments
  sweep_hours:
    <<: *sweep_hours
    function: tables.sweeps:sweep_hours
  sweep_backends:
    <<: *shared_backends
    arguments: [true]  # of the sweeps
    shows: [swept_backends]
    section: sweeps
  sweep_thresholds:
    <<: *thresholds
    section: sweeps

# These are named by their paths. The sheets are a folder.
extras:
  results.csv:
    title: All results
    caption: One row for each verdict in each scenario.
    shows: [dispatches, attacks, cascades, probed_lifetimes, probed_backends, thresholds, prices]
  sweeps/results.csv:
    title: All results of the sweeps
    caption: One row for each verdict.
    shows: [swept_lifetimes, swept_plans, sweep_points, swept_backends, thresholds]
    section: sweeps
    hourly: true
  sheets:
    title: The operators' sheets
    caption: One for each operator that must divide.
    shows: [strongest_devices]
    reads: [sites, recommendation]

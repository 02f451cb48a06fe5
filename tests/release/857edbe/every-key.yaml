# Laid over chargeseg.yaml: every key and kind of result that this release added.
report: {attack_details: true}
studies:
  town:
    ac_check: true
    charging:
      columns: {device: device, operator: operator, bus: bus, power_kw: power_kw, count: none}
      port_kw: {level1: 1.4, level2: 7, dc: 150}
      listed_twice: keep
      merge_similar_names: false
      only_buses_with_load: false
      outside_area: keep
      area: null
    grid: {coordinates: null}
    scenarios:
      noon: {title: Noon, growth: 1, coincidence: 0.3, shedding_cost: 1000, dispatch: cheapest}
    defence:
      plans:
        all-2: [best, deployable, rule]
        evening-2: [ccg_2, uni_thres_10]
      reserves: {evening-2: [uni_thres_10]}
      rule: {max_corridors: 50}
  town_grown:
    extends: town
    charging: {growth: 1.1}
    scenarios: {noon: null, evening: {load_scale: 0.6, snapshots: all, outages: all}}
    defence: {plans: {all-2: null, evening-2: [best_cap]}, reserves: null}
    ac_check: false

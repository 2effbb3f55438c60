# Two homes on one feeder, and three single devices, on an invented winter day.
start: 2025-02-12
day_ahead: prices.csv
series: series.csv

curves:
  pump_kw: {of: outdoor, at: [-7, 2, 7], values: [1.8, 2.0, 2.2]}
  pump_cop: {of: outdoor, at: [-7, 2, 7], values: [2.5, 2.9, 3.3]}

feeders:
  - {id: street, import_limit_kw: 20, export_limit_kw: 12}

sites:
  - id: house
    feeder: street
    import_limit_kw: dimming
    levy_eur_per_mwh: 180
    feed_in_eur_per_mwh: 80
    heat_demand_kw: heat
    heat_store_kwh: 20
    heat_loss_per_day: 0.05
  - {id: flats, feeder: street, retail_eur_per_mwh: 300, heat_demand_kw: heat, heat_store_kwh: 15}

devices:
  - {id: house load, site: house, type: load, peak_kw: 1, profile: household}
  - {id: roof, site: house, type: pv, peak_kw: 9, profile: sun, inverter_kva: 8}
  - {id: cellar, site: house, type: battery, power_kw: 5, capacity_kwh: 12, efficiency: 0.95, soc: 0.5}
  - {id: car, site: house, type: ev, power_kw: 11, capacity_kwh: 60, efficiency: 0.95,
     min_power_kw: 4.1, taper_soc: 0.8}
  - {id: pump, site: house, type: central_heat_pump, power_kw: pump_kw, cop: pump_cop, on_off: true}
  - {id: washer, site: house, type: job, power_kw: 1.2, minutes: 90, earliest: "08:00", modes: 1x1 0.5x1.8}
  - {id: dryer, site: house, type: job, power_kw: 2, minutes: 60, after: washer, deadline: "18:00"}

  - {id: flats load, site: flats, type: load, peak_kw: 3, profile: household}
  - {id: engine, site: flats, type: central_chp, power_kw: 3, electric_efficiency: 0.3, thermal_efficiency: 0.6,
     fuel_eur_per_mwh: 70, min_power_kw: 1, min_run_minutes: 60, ramp_kw_per_minute: 0.2}
  - {id: boiler, site: flats, type: boiler, heat_kw: 10, efficiency: 0.95, fuel_eur_per_mwh: 70}

  - {id: tank, type: water_heater, power_kw: 3, store_kwh: 12, soc: 0.6, heat_demand_kw: hot_water, loss_per_day: 0.1}
  - {id: freezer, type: cold_store, power_kw: 4, cop: 1.8, outdoor_c: 15, resistance_k_per_kw: 12,
     capacity_kwh_per_k: 5, room_c: -20, min_room_c: -24, max_room_c: -18}
  - {id: mill, type: wind, peak_kw: 10, wind_m_per_s: wind}

ev_sessions:
  - {device: car, arrive: 2025-02-11 19:00, leave: 2025-02-12 07:00, soc: 0.5, target_soc: 0.85}

markets:
  afrr_neg: {capacity_price: 30, activation: 0.4, min_bid_kw: 1, bid_step_kw: 1}
  afrr_pos: {capacity_price: 30, activation: 0.3, energy_price: 250, min_bid_kw: 1, bid_step_kw: 1}

# An invented day, which `--repeat` plays on every date. Sizes and ticks are small enough for a few devices.
start: 2025-05-05
day_ahead: prices.csv
rules: {day_ahead_tick_kw: 0.1, intraday_tick_kw: 0.1}
markets:
  afrr_pos: {capacity_price: 20, activation: 0.2, energy_price: 250, min_bid_kw: 0.5, bid_step_kw: 0.5}
  afrr_neg: {capacity_price: 15, activation: 0.1, energy_price: 10, min_bid_kw: 0.5, bid_step_kw: 0.5}

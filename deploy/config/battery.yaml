device: {id: battery, type: battery, power_kw: 10, capacity_kwh: 30, efficiency: 0.95, wear_eur_per_mwh: 60}
connector: {type: simulated}

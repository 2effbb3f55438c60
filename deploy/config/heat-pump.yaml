device: {id: heat-pump, type: heat_pump, power_kw: 3, cop: 3.5, outdoor_c: 5, resistance_k_per_kw: 5,
         capacity_kwh_per_k: 8, room_c: 21.5, min_room_c: 20, max_room_c: 23}
connector: {type: simulated}

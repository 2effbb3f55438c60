# A heat pump whose SG-Ready contacts hang on a Modbus relay module with a watchdog of two minutes.
device:
  id: heat-pump
  type: heat_pump
  power_kw: 3
  cop: 3.5
  outdoor_c: 5
  resistance_k_per_kw: 5
  capacity_kwh_per_k: 8
  min_room_c: 20
  max_room_c: 23
connector:
  type: modbus
  host: 127.0.0.1
  read:
    power: {address: 10, table: input, unit: W, sign: -1}
    room_c: {address: 11, table: input, scale: 0.1}
  sg_ready: {coils: [0, 1]}
  device_timeout_s: 120
pool: {broker: "mqtt://127.0.0.1:1883", network: village}

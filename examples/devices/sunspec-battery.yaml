# A battery whose inverter speaks SunSpec. Try it with: firmflex probe sunspec-battery.yaml
device: {id: cellar-battery, type: battery, power_kw: 5, capacity_kwh: 10, efficiency: 0.95, min_soc: 0.1}
connector: {type: modbus, host: 127.0.0.1, port: 502, sunspec: true}
pool:
  broker: mqtt://127.0.0.1:1883
  username: cellar-battery
  password: {env: FIRMFLEX_PASSWORD}
  network: village

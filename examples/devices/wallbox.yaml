# An OCPP charger, which connects to ws://HOST:9000/garage. To reach it over the network, add `listen`.
device: {id: garage, type: ev, power_kw: 11, capacity_kwh: 60, efficiency: 0.9}
car: {leave: "07:00", target_soc: 0.8}
connector: {type: ocpp, charger_id: garage, password: {env: WALLBOX_PASSWORD}}
pool: {broker: "mqtt://127.0.0.1:1883", network: village}

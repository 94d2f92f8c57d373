# A small campus: four buildings (s1 to s4) around four core switches (s5 to s8).
#
# s5 reaches every building; s6, s7 and s8 each join two, and share the load by day. At night all
# traffic fits through s5, so three virtual links move and three switches sleep.
# Rates are low, so that a laptop can carry them in Mininet.
version: 1

switches:
  - {id: s1, power_w: 60}
  - {id: s2, power_w: 60}
  - {id: s3, power_w: 60}
  - {id: s4, power_w: 60}
  - {id: s5, power_w: 150}
  - {id: s6, power_w: 150}
  - {id: s7, power_w: 150}
  - {id: s8, power_w: 150}

links:
  - {a: s1, b: s5, capacity_mbps: 20}
  - {a: s2, b: s5, capacity_mbps: 20}
  - {a: s3, b: s5, capacity_mbps: 20}
  - {a: s4, b: s5, capacity_mbps: 20}
  - {a: s2, b: s6, capacity_mbps: 20}
  - {a: s3, b: s6, capacity_mbps: 20}
  - {a: s3, b: s7, capacity_mbps: 20}
  - {a: s4, b: s7, capacity_mbps: 20}
  - {a: s4, b: s8, capacity_mbps: 20}
  - {a: s1, b: s8, capacity_mbps: 20}

virtual_networks:
  - id: red
    nodes:
      - {id: h1, switch: s1, ip: 10.0.0.1, port: 10}
      - {id: h2, switch: s2, ip: 10.0.0.2, port: 10}
      - {id: h3, switch: s3, ip: 10.0.0.3, port: 10}
    links:
      - {id: red-1, src: h2, dst: h3, peak_mbps: 10, offpeak_mbps: 2, path: [s2, s6, s3]}
      - {id: red-2, src: h1, dst: h2, peak_mbps: 8, offpeak_mbps: 2, path: [s1, s5, s2]}
      - {id: red-3, src: h3, dst: h1, peak_mbps: 6, offpeak_mbps: 1, path: [s3, s5, s1]}
  - id: blue
    nodes:
      - {id: h4, switch: s4, ip: 10.0.0.4, port: 11}
      - {id: h5, switch: s1, ip: 10.0.0.5, port: 11}
      - {id: h6, switch: s3, ip: 10.0.0.6, port: 11}
    links:
      - {id: blue-1, src: h4, dst: h5, peak_mbps: 10, offpeak_mbps: 2, path: [s4, s8, s1]}
      - {id: blue-2, src: h6, dst: h4, peak_mbps: 8, offpeak_mbps: 1, path: [s3, s7, s4]}
      - {id: blue-3, src: h5, dst: h6, peak_mbps: 6, offpeak_mbps: 1, path: [s1, s5, s3]}

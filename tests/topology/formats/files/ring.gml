# The same network as ring.graphml, with its edges in another order.
graph [
  label "Ring [draft]"
  node [ id 0 label "Zürich" Latitude 47.37 Longitude 8.54 ]
  node [ id 1 label "R&amp;D Bern" Latitude 46.95 Longitude 7.45 ]
  node [
    id 2
    label "None"
    graphics [ x 10 y 20 ]
  ]
  node [ id 3 label "None" ]
  node [ id 4 label "Island" ]
  edge [ source 0 target 3 LinkLabel "Leased (2 x 2.5 Gbit/s)" ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000000.0 ]
  edge [ source 0 target 1 LinkSpeedRaw 10000000000.0 ]
  edge [ source 1 target 2 LinkLabel "OC-48c" ]
  edge [ source 2 target 3 ]
  edge [ source 3 target 3 ]
]

<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="Nord"><coordinates><x>10.0</x><y>53.55</y></coordinates></node>
   <node id="Köln"><coordinates><x>6.96</x><y>50.94</y></coordinates></node>
   <node id="Sued"><coordinates><x>11.58</x><y>48.14</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1"><source>Nord</source><target>Köln</target>
    <additionalModules>
     <addModule><capacity>40.0</capacity><cost>1.0</cost></addModule>
     <addModule><capacity>160.0</capacity><cost>3.0</cost></addModule>
    </additionalModules>
   </link>
   <link id="L2"><source>Köln</source><target>Sued</target>
    <preInstalledModule><capacity>500.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
   <link id="L3"><source>Sued</source><target>Nord</target>
    <additionalModules><addModule><capacity>40.0</capacity><cost>1.0</cost></addModule></additionalModules>
   </link>
   <link id="L4"><source>Köln</source><target>Sued</target>
    <preInstalledModule><capacity>100.0</capacity><cost>0.0</cost></preInstalledModule>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>Nord</source><target>Köln</target><demandValue> 200.0 </demandValue></demand>
  <demand id="D2"><source>Nord</source><target>Köln</target><demandValue>10.5</demandValue></demand>
  <demand id="D3"><source>Sued</source><target>Nord</target><demandValue>20.0</demandValue></demand>
 </demands>
</network>

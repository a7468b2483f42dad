<?xml version="1.0" encoding="UTF-8"?>
<!-- Three of the vehicles that Eclipse SUMO 1.29 drove on the simulator's airport.osm. -->
<fcd-export>
    <timestep time="105.00">
        <vehicle id="37" x="1.978028" y="47.013921" angle="197.04" type="DEFAULT_VEHTYPE" speed="32.00" pos="1001.57" lane="111_0" slope="0.00" />
        <vehicle id="4" x="2.027132" y="47.003064" angle="191.33" type="DEFAULT_VEHTYPE" speed="21.61" pos="9.95" lane="-302_0" slope="0.00" />
    </timestep>
    <timestep time="106.00">
        <vehicle id="37" x="1.977910" y="47.013639" angle="195.65" type="DEFAULT_VEHTYPE" speed="32.64" pos="1034.22" lane="111_0" slope="0.00" />
        <vehicle id="4" x="2.027077" y="47.002867" angle="191.33" type="DEFAULT_VEHTYPE" speed="22.31" pos="32.26" lane="-302_0" slope="0.00" />
    </timestep>
    <timestep time="107.00">
        <vehicle id="37" x="1.977801" y="47.013358" angle="195.65" type="DEFAULT_VEHTYPE" speed="32.31" pos="1066.52" lane="111_0" slope="0.00" />
        <vehicle id="4" x="2.027024" y="47.002671" angle="191.33" type="DEFAULT_VEHTYPE" speed="22.13" pos="54.39" lane="-302_0" slope="0.00" />
    </timestep>
    <timestep time="108.00">
        <vehicle id="37" x="1.977692" y="47.013078" angle="195.65" type="DEFAULT_VEHTYPE" speed="32.19" pos="1098.71" lane="111_0" slope="0.00" />
        <vehicle id="4" x="2.026969" y="47.002471" angle="191.33" type="DEFAULT_VEHTYPE" speed="22.63" pos="77.02" lane="-302_0" slope="0.00" />
    </timestep>
    <timestep time="109.00">
        <vehicle id="37" x="1.977581" y="47.012793" angle="195.65" type="DEFAULT_VEHTYPE" speed="32.72" pos="1131.43" lane="111_0" slope="0.00" />
        <vehicle id="4" x="2.026914" y="47.002269" angle="191.33" type="DEFAULT_VEHTYPE" speed="22.81" pos="99.83" lane="-302_0" slope="0.00" />
    </timestep>
    <timestep time="110.00">
        <vehicle id="37" x="1.977474" y="47.012512" angle="194.66" type="DEFAULT_VEHTYPE" speed="32.25" pos="9.28" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026862" y="47.002074" angle="190.38" type="DEFAULT_VEHTYPE" speed="21.98" pos="121.81" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008508" y="46.995642" angle="196.41" type="DEFAULT_VEHTYPE" speed="12.68" pos="5.10" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="111.00">
        <vehicle id="37" x="1.977373" y="47.012233" angle="194.66" type="DEFAULT_VEHTYPE" speed="31.99" pos="41.27" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026812" y="47.001873" angle="190.38" type="DEFAULT_VEHTYPE" speed="22.64" pos="144.45" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008458" y="46.995520" angle="196.41" type="DEFAULT_VEHTYPE" speed="14.09" pos="19.19" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="112.00">
        <vehicle id="37" x="1.977273" y="47.011958" angle="194.66" type="DEFAULT_VEHTYPE" speed="31.49" pos="72.76" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026764" y="47.001678" angle="190.38" type="DEFAULT_VEHTYPE" speed="22.01" pos="166.47" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008400" y="46.995381" angle="196.41" type="DEFAULT_VEHTYPE" speed="16.03" pos="35.23" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="113.00">
        <vehicle id="37" x="1.977172" y="47.011680" angle="194.66" type="DEFAULT_VEHTYPE" speed="31.84" pos="104.59" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026715" y="47.001484" angle="190.38" type="DEFAULT_VEHTYPE" speed="21.92" pos="188.38" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008338" y="46.995229" angle="196.41" type="DEFAULT_VEHTYPE" speed="17.52" pos="52.75" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="114.00">
        <vehicle id="37" x="1.977072" y="47.011398" angle="193.80" type="DEFAULT_VEHTYPE" speed="32.20" pos="136.80" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026665" y="47.001282" angle="190.38" type="DEFAULT_VEHTYPE" speed="22.77" pos="211.15" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008273" y="46.995071" angle="196.41" type="DEFAULT_VEHTYPE" speed="18.20" pos="70.95" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="115.00">
        <vehicle id="37" x="1.976977" y="47.011118" angle="193.80" type="DEFAULT_VEHTYPE" speed="31.92" pos="168.72" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026618" y="47.001087" angle="188.76" type="DEFAULT_VEHTYPE" speed="21.89" pos="233.04" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008209" y="46.994915" angle="196.41" type="DEFAULT_VEHTYPE" speed="18.09" pos="89.04" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="116.00">
        <vehicle id="37" x="1.976881" y="47.010833" angle="193.80" type="DEFAULT_VEHTYPE" speed="32.56" pos="201.28" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026576" y="47.000884" angle="188.76" type="DEFAULT_VEHTYPE" speed="22.86" pos="255.90" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008142" y="46.994751" angle="196.41" type="DEFAULT_VEHTYPE" speed="18.91" pos="107.95" lane="-601#1_0" slope="0.00" />
    </timestep>
    <timestep time="117.00">
        <vehicle id="37" x="1.976784" y="47.010548" angle="193.80" type="DEFAULT_VEHTYPE" speed="32.42" pos="233.70" lane="112_0" slope="0.00" />
        <vehicle id="4" x="2.026536" y="47.000691" angle="188.76" type="DEFAULT_VEHTYPE" speed="21.65" pos="277.55" lane="-302_0" slope="0.00" />
        <vehicle id="55" x="2.008074" y="46.994587" angle="196.50" type="DEFAULT_VEHTYPE" speed="18.88" pos="126.83" lane="-601#1_0" slope="0.00" />
    </timestep>
</fcd-export>

<?xml version="1.0" encoding="UTF-8"?>
<!-- Starts a Python process for each scan. Gadgetron's `python` must have spectrodyn installed. -->
<configuration>
    <version>2</version>
    <readers>
        <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
        <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
    </readers>
    <writers>
        <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
    </writers>
    <stream>
        <external>
            <execute name="spectrodyn_gadget" target="run" type="python"/>
            <configuration>
                <!-- Any setting can stand here, for example:
                <property name="publish" value="tcp://127.0.0.1:5591"/>
                <property name="lines_per_bin" value="2"/>
                <property name="mask" value="phantom.npy"/>
                -->
            </configuration>
        </external>
    </stream>
</configuration>

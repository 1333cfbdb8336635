<?xml version="1.0" encoding="UTF-8"?>
<!-- Copies the scan to the service. The site's reconstruction goes on if that is down. -->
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
            <execute name="spectrodyn_gadget" target="tap" type="python"/>
            <configuration>
                <property name="send_images" value="false"/>
            </configuration>
        </external>
        <!-- Put the site's own reconstruction in place of these. -->
        <gadget>
            <name>Crop</name><dll>gadgetron_mricore</dll><classname>RemoveROOversamplingGadget</classname>
        </gadget>
        <gadget>
            <name>Collect</name><dll>gadgetron_mricore</dll><classname>AcquisitionAccumulateTriggerGadget</classname>
            <property name="trigger_dimension" value="repetition"/>
        </gadget>
        <gadget>
            <name>Sort</name><dll>gadgetron_mricore</dll><classname>BucketToBufferGadget</classname>
        </gadget>
        <gadget>
            <name>Transform</name><dll>gadgetron_mricore</dll><classname>SimpleReconGadget</classname>
        </gadget>
        <gadget>
            <name>Split</name><dll>gadgetron_mricore</dll><classname>ImageArraySplitGadget</classname>
        </gadget>
        <gadget>
            <name>Magnitude</name><dll>gadgetron_mricore</dll><classname>ExtractGadget</classname>
        </gadget>
        <gadget>
            <name>Finish</name><dll>gadgetron_mricore</dll><classname>ImageFinishGadget</classname>
        </gadget>
    </stream>
</configuration>

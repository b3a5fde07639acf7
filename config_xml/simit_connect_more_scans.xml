<?xml version="1.0" encoding="UTF-8"?>
<!--
  For a scan that others will follow: guidance images only. The last one takes simit_connect_last_scan.xml.
  Gadgetron passes each scan to `simit serve` on port 9100.
-->
<configuration>
  <version>2</version>
  <readers>
    <reader><dll>gadgetron_core_readers</dll><classname>AcquisitionReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>WaveformReader</classname></reader>
    <reader><dll>gadgetron_core_readers</dll><classname>TextReader</classname></reader>
  </readers>
  <writers>
    <writer><dll>gadgetron_core_writers</dll><classname>ImageWriter</classname></writer>
  </writers>
  <stream>
    <external>
      <connect address="127.0.0.1" port="9100"/>
      <!-- TextWriter passes a client's JSON parameters on. -->
      <writers>
        <writer><dll>gadgetron_core_writers</dll><classname>AcquisitionWriter</classname></writer>
        <writer><dll>gadgetron_core_writers</dll><classname>WaveformWriter</classname></writer>
        <writer><dll>gadgetron_core_writers</dll><classname>TextWriter</classname></writer>
      </writers>
      <!-- An empty value keeps the default. docs/settings.md lists all settings. -->
      <configuration>
        <property name="more_scans" value="true"/>
      </configuration>
    </external>
  </stream>
</configuration>

<?xml version="1.0" encoding="UTF-8"?>
<!-- Keep every id. The SP clears only the headers that it maps, and the aggregator reads all of these. -->
<Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <Attribute id="eppn" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.6">
    <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
  </Attribute>
  <Attribute id="affiliation" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.9">
    <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
  </Attribute>
  <Attribute id="subject-id" name="urn:oasis:names:tc:SAML:attribute:subject-id">
    <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
  </Attribute>
  <Attribute id="pairwise-id" name="urn:oasis:names:tc:SAML:attribute:pairwise-id">
    <AttributeDecoder xsi:type="ScopedAttributeDecoder" caseSensitive="false"/>
  </Attribute>

  <Attribute id="persistent-id" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.10">
    <AttributeDecoder xsi:type="NameIDAttributeDecoder" formatter="$NameQualifier!$SPNameQualifier!$Name" defaultQualifiers="true"/>
  </Attribute>
  <Attribute id="persistent-id" name="urn:oasis:names:tc:SAML:2.0:nameid-format:persistent">
    <AttributeDecoder xsi:type="NameIDAttributeDecoder" formatter="$NameQualifier!$SPNameQualifier!$Name" defaultQualifiers="true"/>
  </Attribute>

  <Attribute id="mail" name="urn:oid:0.9.2342.19200300.100.1.3"/>
  <Attribute id="displayName" name="urn:oid:2.16.840.1.113730.3.1.241"/>
  <Attribute id="entitlement" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.7"/>
  <Attribute id="unscoped-affiliation" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.1"/>
  <Attribute id="isMemberOf" name="urn:oid:1.3.6.1.4.1.5923.1.5.1.1"/>
  <!-- What research proxies send. The aggregator checks the scopes of the first two against login.shibboleth.metadata. -->
  <Attribute name="urn:oid:1.3.6.1.4.1.5923.1.1.1.13" id="eduPersonUniqueId"/>
  <Attribute name="urn:oid:1.3.6.1.4.1.25178.4.1.6" id="voPersonID"/>
  <Attribute name="urn:oid:1.3.6.1.4.1.25178.4.1.11" id="voPersonExternalAffiliation"/>
  <Attribute name="urn:oid:1.3.6.1.4.1.5923.1.1.1.11" id="eduPersonAssurance"/>
  <Attribute name="urn:oid:1.3.6.1.4.1.25178.1.2.9" id="schacHomeOrganization"/>
</Attributes>

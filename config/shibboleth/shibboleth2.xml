<?xml version="1.0" encoding="UTF-8"?>
<!-- Relative paths start at /etc/shibboleth. Make the key pair with shib-keygen. -->
<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" clockSkew="180">
  <!-- Targeted ids hold this entityID. It is also the aggregator's own default, so both modes agree. -->
  <ApplicationDefaults entityID="https://search.example.org/saml/metadata">
    <Sessions lifetime="28800" timeout="1800" relayState="ss:mem" checkAddress="false"
              handlerSSL="true" cookieProps="https" redirectLimit="exact">
      <!-- In a federation, replace entityID by: discoveryProtocol="SAMLDS" discoveryURL="…" -->
      <SSO entityID="https://idp.example.org/idp">SAML2</SSO>
      <Logout>Local</Logout>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false"/>
    </Sessions>
    <Errors supportContact="help@example.org"/>

    <MetadataProvider type="XML" path="idp.xml"/>
    <AttributeExtractor type="XML" validate="true" path="aggregator-attributes.xml"/>
    <!-- The SP's stock policy, which checks scopes and NameID qualifiers. -->
    <AttributeFilter type="XML" validate="true" path="attribute-policy.xml"/>
    <CredentialResolver type="File" key="sp-key.pem" certificate="sp-cert.pem"/>
  </ApplicationDefaults>

  <SecurityPolicyProvider type="XML" validate="true" path="security-policy.xml"/>
  <ProtocolProvider type="XML" validate="true" path="protocols.xml"/>
</SPConfig>

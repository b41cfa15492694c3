import { resourceElements } from '../sru/description.js';
import { CAPABILITY_PREFIX } from '../sru/model.js';
import { insertElement } from '../xml/edit.js';
import { attribute, child, children, descendants, textOf, type XmlElement } from '../xml/read.js';
import { restrictionOf, type Policy } from './policy.js';

const CAPABILITY = `${CAPABILITY_PREFIX}authenticated-search`;
/** What the schema puts before `AvailabilityRestriction` in a resource. */
const BEFORE_RESTRICTION = ['Title', 'Description', 'Institution', 'LandingPageURI', 'Languages'];

const isOneOf = (names: string[], node: XmlElement | string): boolean =>
  typeof node !== 'string' && names.includes(node.name);

function announceRestrictions(parent: XmlElement, policy: Policy): void {
  for (const element of resourceElements(parent)) {
    const resource = policy.resources.get(attribute(element, 'pid') ?? '');
    const restriction = resource ? restrictionOf(resource) : 'personalIdentifier';
    element.children = element.children.filter((node) => !isOneOf(['AvailabilityRestriction'], node));
    const place = element.children.findLastIndex((node) => isOneOf(BEFORE_RESTRICTION, node)) + 1;
    if (restriction !== 'none') insertElement(element, place, 'AvailabilityRestriction', restriction);
    announceRestrictions(element, policy);
  }
}

/** Writes the capability and each resource's restriction into an explain reply, and the guard's address. */
export function announce(root: XmlElement, policy: Policy, publicUrl: string): void {
  for (const description of descendants(root, 'EndpointDescription')) {
    const capabilities = child(description, 'Capabilities') ?? insertElement(description, 0, 'Capabilities');
    if (!children(capabilities).some((capability) => textOf(capability).trim() === CAPABILITY))
      insertElement(capabilities, capabilities.children.length, 'Capability', CAPABILITY);
    announceRestrictions(description, policy);
  }

  const { protocol, hostname, port, pathname } = new URL(publicUrl);
  const address = {
    host: hostname,
    port: port || (protocol === 'https:' ? '443' : '80'),
    database: pathname.slice(1),
  };
  for (const server of descendants(root, 'serverInfo')) {
    server.attributes = { ...server.attributes, transport: protocol.slice(0, -1) };
    for (const [name, value] of Object.entries(address))
      for (const element of children(server, name)) element.children = [value];
  }
}

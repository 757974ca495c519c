import { ExtractJwt } from '../extract/extract-jwt';

// Node finds the names that an ES module may import by scanning for such assignments.
declare const exports: typeof ExtractJwt;
exports.fromHeader = ExtractJwt.fromHeader;
exports.fromBodyField = ExtractJwt.fromBodyField;
exports.fromUrlQueryParameter = ExtractJwt.fromUrlQueryParameter;
exports.fromAuthHeaderWithScheme = ExtractJwt.fromAuthHeaderWithScheme;
exports.fromAuthHeaderAsBearerToken = ExtractJwt.fromAuthHeaderAsBearerToken;
exports.fromCookie = ExtractJwt.fromCookie;
exports.fromExtractors = ExtractJwt.fromExtractors;
exports.fromExactlyOne = ExtractJwt.fromExactlyOne;
exports.versionOneCompatibility = ExtractJwt.versionOneCompatibility;

export = ExtractJwt;
